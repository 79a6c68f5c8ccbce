import numpy as np
import pytest

from bitrush_hdl.link.source import tone_for
from bitrush_model.design.modes import make_design
from bitrush_model.scenario import Scenario


@pytest.mark.parametrize("sensors", [2, 8, 16])
def test_the_tone_drives_a_test_up_about_as_fast_as_noise_drives_it_down(sensors):
    bank = make_design(Scenario(sensors=sensors)).bank
    pattern, spacing = tone_for(bank)
    signs = np.array([1 if pattern >> n & 1 else -1 for n in range(2 * sensors)])
    phi = np.outer(signs, signs)[np.triu_indices(2 * sensors, 1)]
    rise = bank.block * (bank.weights[0] @ phi) / spacing - bank.offsets[0]
    assert bank.offsets[0] <= rise < 1.2 * bank.offsets[0]
