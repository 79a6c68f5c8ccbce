"""A finished design: what a detector needs to run, and what to expect of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bitrush_model.bank import Bank, Outcome, Verdict
from bitrush_model.design.alarm_estimate import read_alarm
from bitrush_model.events import Clear, Decision, Timebase, Timed, Undecided
from bitrush_model.scenario import Background, Scenario


@dataclass(frozen=True, eq=False)
class Design:
    """The result of `design`, `learn` or `load_design`.

    `b` and `mu_tilde` are the paper's coefficients, in test mode. `expected` holds the computed
    performance, under the keys that the design file has.
    """

    scenario: Scenario
    bank: Bank = field(repr=False)
    scale: float = 1.0  # units of the bank's statistic for one nat
    b: NDArray[np.float64] | None = field(default=None, repr=False)
    mu_tilde: NDArray[np.float64] | None = field(default=None, repr=False)
    # Scan mode: the azimuth and elevation of each direction, in degrees.
    bearings: NDArray[np.float64] | None = field(default=None, repr=False)
    background: Background | None = field(default=None, repr=False)
    expected: Mapping[str, Any] = field(default_factory=dict)

    @property
    def delay_s(self) -> float | None:
        """The mean time that a source at snr1 takes at worst, or None if it is never seen.

        For a test, that is the latency under the slower hypothesis.
        """
        keys = ("delay_worst_s", "delay_s")
        return (
            max([*self.expected.get("latency_s", []), *(self.expected.get(k) or 0 for k in keys)])
            or None
        )

    @property
    def learning_s(self) -> float:
        """From power-up until the background is known."""
        return self.expected.get("learning_s", 0)

    @property
    def inflation(self) -> float | None:
        """What the thresholds allow for noise that is correlated in time, or None if they adapt."""
        learned = self.background.inflation if self.background else 1.0
        return None if self.scenario.follow else max(learned, self.scenario.inflation)

    def event(self, verdict: Verdict, timebase: Timebase) -> Timed:
        """What a verdict of this design's bank means."""
        block = self.bank.block
        moment = timebase.at(verdict.blocks * block)
        if verdict.outcome == Outcome.CLEAR:
            return Clear(*moment)
        if verdict.outcome == Outcome.UNDECIDED:
            return Undecided(*moment, snapshots=verdict.length * block)
        if verdict.outcome == Outcome.ALARM:
            found = read_alarm(self.scenario, self.bank, self.bearings, self.background, verdict)
            return found.as_alarm(verdict.blocks * block, timebase)
        return Decision(*moment, hypothesis=int(verdict.outcome), snapshots=verdict.length * block)
