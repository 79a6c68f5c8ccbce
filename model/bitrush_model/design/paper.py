"""Stein and Fauß's formulas as printed (arXiv:1802.03180).

`b` holds the weights of the linearised LLR and `mu_tilde` the pair means between the hypotheses:
a snapshot adds `b·(phi - mu_tilde)`. Pairs of values are for H0 and then H1.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from bitrush_model.errors import InputError
from bitrush_model.physics.geometry import covariance
from bitrush_model.physics.sign_moments import pair_covariance, pair_means
from bitrush_model.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Coefficients:
    b: NDArray[np.float64]
    mu_tilde: NDArray[np.float64]
    means: NDArray[np.float64]  # hypotheses × pairs

    @property
    def drifts(self) -> NDArray[np.float64]:
        """The mean linearised LLR of a snapshot."""
        return (self.means - self.mu_tilde) @ self.b


def _natural_parameters(inputs: NDArray) -> NDArray[np.float64]:
    means = pair_means(inputs)
    if not means.any():
        return means
    try:
        factor = cho_factor(pair_covariance(inputs).T, overwrite_a=True, check_finite=False)
    except LinAlgError:
        raise InputError("The source is so strong that the pair covariance is singular") from None
    return cho_solve(factor, means, check_finite=False)


def coefficients(scenario: Scenario) -> Coefficients:
    steering = scenario.steering()
    inputs = [covariance(steering, gamma) for gamma in scenario.gammas]
    return Coefficients(
        b=_natural_parameters(inputs[1]) - _natural_parameters(inputs[0]),
        mu_tilde=pair_means(covariance(steering, sum(scenario.gammas) / 2)),
        means=np.array([pair_means(matrix) for matrix in inputs]),
    )


def wald_thresholds(scenario: Scenario) -> tuple[float, float]:
    """The lower and the upper threshold on an LLR."""
    false_alarm, miss = scenario.false_alarm, scenario.miss
    return math.log(miss / (1 - false_alarm)), math.log((1 - miss) / false_alarm)


def wald_latencies(scenario: Scenario, drifts: NDArray) -> NDArray[np.float64]:
    """Wald's average sample numbers, in seconds, for an LLR with those drifts.

    For a true LLR the drifts are Kullback-Leibler divergences, and no test can be quicker
    (Wald, "Sequential Analysis", 1947, chapter 3).
    """
    lower, upper = wald_thresholds(scenario)
    ends_high = np.array([scenario.false_alarm, 1 - scenario.miss])
    return (ends_high * upper + (1 - ends_high) * lower) / drifts / scenario.sample_rate_hz


def ideal_llr(scenario: Scenario, beam_power: NDArray) -> NDArray[np.float64]:
    """The exact LLR of an unquantised snapshot y, from |aᴴy|²/2S, whose mean is 1 + Sγ²."""
    low, high = (1 + scenario.sensors * gamma**2 for gamma in scenario.gammas)
    return beam_power * (1 / low - 1 / high) - math.log(high / low)


def ideal_drifts(scenario: Scenario) -> NDArray[np.float64]:
    """The mean LLR of a snapshot for the unquantised receiver."""
    return ideal_llr(scenario, 1 + scenario.sensors * np.square(scenario.gammas))
