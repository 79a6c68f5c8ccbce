import math

import numpy as np
import pytest
from scipy.stats import binom, norm

from bitrush import InputError, Scenario, design, evaluate, size
from bitrush_model.stats.distribution import Distribution
from bitrush_model.stats.threshold_crossing import cusum_length, walk_ending

# Standard errors that a seeded figure may be off by: a chance of 6e-5 for each comparison.
Z = 4


def gaussian(mean):
    values = np.linspace(-14, 14, 2001)
    return Distribution.of(values + mean, norm.pdf(values) / norm.pdf(values).sum())


def error_of(result):
    return (result["interval"][1] - result["rate"]) / 1.96


def test_a_sum_of_coin_flips_keeps_its_far_tail():
    total = Distribution.of(np.array([0.0, 1.0]), np.array([0.9, 0.1])).summed(64)
    assert total.masses[total.values > 39.5].sum() == pytest.approx(binom.sf(39, 64, 0.1), 1e-6)


@pytest.mark.parametrize(("drift", "distance"), [(0.25, 30), (0.02, 400)])
def test_a_gaussian_walk_ends_as_siegmunds_approximation_says(drift, distance):
    ending = walk_ending(gaussian(-drift), -distance, distance)
    assert ending.high == pytest.approx(math.exp(-2 * drift * (distance + 0.583)), rel=0.03)
    assert ending.length == pytest.approx((distance + 0.583) / drift, rel=0.01)


def test_a_cusum_has_the_tabulated_run_lengths():
    """For a reference value of 0.5 and a threshold of 5, as control-chart tables have them."""
    assert cusum_length(gaussian(-0.5), 5) == pytest.approx(930.9, rel=0.02)
    assert cusum_length(gaussian(0.5), 5) == pytest.approx(10.38, rel=0.01)


@pytest.mark.parametrize(
    ("fields", "tests"),
    [
        ({"sensors": 8}, 200),
        ({"sensors": 16}, 300),
        ({"sensors": 32}, 300),
        ({"sensors": 2, "snr0_db": -12, "snr1_db": -6}, 500),
        ({"sensors": 12, "snr0_db": -math.inf, "snr1_db": -12}, 1000),
        ({"sensors": 8, "snr0_db": -10, "snr1_db": 0}, 4000),
        ({"sensors": 8, "snr1_db": -12, "false_alarm": 1e-14, "miss": 1e-2}, 1000),
        ({"sensors": 8, "snr1_db": -12, "weight_bits": 2, "geometry": "circle"}, 1000),
        ({"sensors": 8, "snr1_db": -12, "block": 256}, 2000),
    ],
    ids=str,
)
def test_measured_rates_and_latencies_are_the_promised_ones(fields, tests):
    result = design(Scenario(**fields))
    measured = evaluate(result, tests=tests, sweep=False)
    for name in ("false_alarm", "miss"):
        rate, error, asked = (
            measured[name]["rate"],
            error_of(measured[name]),
            measured[name]["asked"],
        )
        assert measured[name]["reliable"]
        assert asked / 3 - Z * error < rate < asked + Z * error
        # The walk's grid errs by up to a few per cent, on the safe side.
        assert abs(rate - result.expected[name]) < Z * error + 0.05 * asked
    for latency, promised in zip(measured["latency"], result.expected["latency_s"], strict=True):
        error = (latency["interval_s"][1] - latency["mean_s"]) / 1.96
        assert abs(latency["mean_s"] - promised) < Z * error + 0.005 * promised


@pytest.mark.parametrize(
    "fields",
    [
        {"sensors": 4, "snr0_db": -10, "snr1_db": -4},
        {"sensors": 2, "snr0_db": 0, "snr1_db": 10, "block": 8},
        {"sensors": 9, "snr0_db": -12, "snr1_db": -8, "block": 8},
    ],
    ids=str,
)
def test_counting_agrees_with_importance_sampling_and_the_request(fields):
    tests = 12_000
    result = design(Scenario(**fields, false_alarm=0.02, miss=0.02))
    measured = evaluate(result, tests=tests, sweep=False)
    for name in ("false_alarm", "miss"):
        counted, noise = measured[name]["counted"]["errors"] / tests, math.sqrt(0.016 / tests)
        assert abs(counted - measured[name]["rate"]) < Z * math.hypot(
            noise, error_of(measured[name])
        )
        assert abs(counted - result.expected[name]) < Z * noise


def test_the_printed_test_misses_its_false_alarm_rate_sixteenfold():
    assert design(Scenario(sensors=4, method="paper")).expected["false_alarm"] == pytest.approx(
        1.6e-8, rel=0.04
    )


@pytest.mark.parametrize("sensors", [2, 4, 8, 16, 32])
def test_latency_is_within_five_per_cent_of_the_one_bit_limit(sensors):
    expected = design(Scenario(sensors=sensors)).expected
    ratios = np.divide(expected["latency_s"], expected["limit_s"])
    assert ((ratios > 1) & (ratios < 1.05)).all()


def test_a_cap_leaves_the_predicted_share_undecided():
    tests = 2000
    result = design(Scenario(sensors=8, snr1_db=-12, max_length_s=4e-4))
    measured = evaluate(result, tests=tests, sweep=False)["latency"]
    for latency, share in zip(measured, result.expected["undecided"], strict=True):
        assert 0.05 < share < 0.95
        assert abs(latency["undecided"] - share) < Z * math.sqrt(share * (1 - share) / tests)
        assert latency["p99_s"] <= 4e-4


def test_a_seed_fixes_the_evaluation():
    result = design(Scenario(sensors=4, snr0_db=-10, snr1_db=-3))
    first, again, other = (evaluate(result, seed=s, tests=50, sweep=False) for s in (1, 1, 2))
    assert first == again
    assert first["latency"] != other["latency"]


def test_size_finds_the_first_array_that_is_quick_enough():
    found = size(Scenario(), 10e-3)
    fewer = design(Scenario(sensors=found.scenario.sensors - 1))
    assert max(found.expected["latency_s"]) <= 10e-3 < max(fewer.expected["latency_s"])
    assert size(Scenario(), 1).scenario.sensors == 2


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"snr0_db": 30, "snr1_db": 40}, "snr0 can be up to 10 dB"),
        ({"sensors": 2, "snr0_db": -60, "snr1_db": -59}, "too weak or too close"),
        ({"max_length_s": 1e-6}, "shorter than one block"),
        ({"snr1_db": -24}, "must be stronger"),
        ({"sensors": 65}, "between 2 and 64"),
        ({"sensors": 2.5}, "whole number"),
        ({"miss": math.nan}, "miss must lie between"),
        ({"block": 48}, "power of two"),
        ({"mode": "scan", "method": "paper"}, "no scan mode"),
        ({"positions_m": [[0, 0, 0]] * 16}, "carrier"),
        ({"phase_offsets_deg": [0, 1]}, "lists 2 antennas"),
        ({"geometry": "rectangle", "sensors": 7}, "do not fill"),
    ],
    ids=str,
)
def test_an_impossible_scenario_is_refused_with_its_cause(fields, cause):
    with pytest.raises(InputError, match=cause):
        design(Scenario(**fields))
