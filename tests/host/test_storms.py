"""The short run of the whole product's property test. `benchmarks/storms.py` has the long one."""

import pytest
from storms import INPUTS, weather

pytestmark = pytest.mark.filterwarnings("ignore::bitrush.InputWarning")


@pytest.mark.parametrize(("where", "storms"), [("pipe", 12), ("board", 7)])
def test_after_any_storm_the_station_is_clean_and_hears_a_new_jammer(where, storms):
    made, _ = weather(where, storms)
    assert set(made) == set(INPUTS[where][1])
