"""The short run of the whole product's property test. `benchmarks/storms.py` has the long one."""

import pytest
from storms import AIR, BOARD, PIPE, weather

pytestmark = pytest.mark.filterwarnings("ignore::bitrush.InputWarning")


@pytest.mark.parametrize(
    ("where", "storms", "kinds"), [("pipe", 16, AIR | PIPE), ("board", 4, BOARD)]
)
def test_after_any_storm_the_station_is_clean_and_hears_a_new_jammer(where, storms, kinds):
    made, _ = weather(where, storms)
    assert set(made) >= set(kinds)
