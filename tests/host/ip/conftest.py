import pytest

from bitrush.api.export import export
from bitrush_model.design.modes import make_design
from bitrush_model.scenario import Scenario

SMALL = {"sensors": 3, "snr0_db": -12, "snr1_db": -3, "block": 16}


@pytest.fixture(scope="session")
def designs():
    return {
        "test": make_design(Scenario(**SMALL)),
        "scan": make_design(Scenario(**SMALL, mode="scan", directions=5, hold_s=1e-4)),
        "blind": make_design(Scenario(**SMALL, mode="blind", follow=True, hold_s=1e-4)),
    }


@pytest.fixture(scope="session")
def exported(designs, tmp_path_factory):
    """A folder with a core for each mode, such as `test_core`. Tests must not change it."""
    folder = tmp_path_factory.mktemp("exported")
    for mode, design in designs.items():
        export(design, folder, name=f"{mode}_core")
    return folder
