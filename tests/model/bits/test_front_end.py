import numpy as np
import pytest
from scipy.special import erf

from bitrush_model.bits import FrontEnd, Sampling, Signs
from bitrush_model.errors import InputError, InputWarning

RATE = 16.368e6


def test_rates_that_are_no_multiple_are_refused():
    assert FrontEnd(RATE, RATE / 4).sampling(2.046e6) == Sampling(True, 8)
    for front_end in (FrontEnd(3e6), FrontEnd(2.046e6, 0.5e6)):
        with pytest.raises(InputError, match="does not fit"):
            front_end.sampling(2.046e6)


@pytest.mark.filterwarnings("ignore:.*I and Q correlate")
@pytest.mark.parametrize("conjugate", [False, True])
@pytest.mark.parametrize("turns", [0.25, 0.75, 1.25, 0.125, 0.875, 0.2, 0.31, 2.62])
def test_a_phase_between_antennas_survives_any_if_and_zone(turns, conjugate):
    rng, ticks, lead = np.random.default_rng(0), np.arange(1 << 19), np.radians(50)
    angles = 2 * np.pi * (turns + 1e-4) * ticks + (-1) ** conjugate * np.array([[0], [lead]])
    samples = Signs.pack(np.sqrt(2) * np.cos(angles) + rng.standard_normal(angles.shape) >= 0)
    sampling = FrontEnd(RATE, turns * RATE, conjugate).sampling(2.046e6, strict=True)
    signs = 2.0 * sampling.of(samples).unpack() - 1
    first, second = signs[:2] + 1j * signs[2:]
    product = np.mean(second * first.conj()) / 2
    # Under a tone at 0 dB, a sign's mean is erf(cos θ). These snapshots err by 0.003.
    turn = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    real, imag = (
        np.mean(erf(np.cos(turn)) * erf(np.cos(turn + x))) for x in (lead, lead - np.pi / 2)
    )
    assert product.real == pytest.approx(real, abs=0.012)
    assert 0.6 * imag < product.imag < imag + 0.012  # a loss of 1 dB in all, and all of it here


def test_mixing_that_loses_a_decibel_is_told_and_refused_for_gateware():
    front_end = FrontEnd(4.092e6, 0.4e6)
    with pytest.warns(InputWarning, match=r"loses 1\.\d dB"):
        front_end.sampling(2.046e6)
    with pytest.raises(InputError, match=r"loses 1\.\d dB"):
        front_end.sampling(2.046e6, strict=True)


@pytest.mark.parametrize("if_hz", [0, -1e6, RATE / 2, RATE, np.inf, np.nan])
def test_a_carrier_on_the_edge_of_a_zone_is_refused(if_hz):
    with pytest.raises(InputError, match="cannot hold a carrier"):
        FrontEnd(RATE, if_hz)
