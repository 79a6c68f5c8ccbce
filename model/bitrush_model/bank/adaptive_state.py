"""An adaptive bank, block by block: steering, background, decision and supervision in order."""

import numpy as np
from numpy.typing import NDArray

from bitrush_model.bank import judgement, steering, supervision
from bitrush_model.bank.adaptation import FRACTION_BITS, TABLES, power_shift
from bitrush_model.bank.bank import Bank, Outcome
from bitrush_model.bank.decision import ALARMED, QUIET, decide
from bitrush_model.bank.judgement import Aim
from bitrush_model.bank.supervision import Stage
from bitrush_model.compiled import compiled


@compiled()
def _run(
    sums: NDArray, sizes: tuple, tables: tuple, memories: tuple, judged: tuple, rows: NDArray
) -> None:
    block, shift = sizes
    offsets, standing_limits, gains = tables
    states, means, phases, standing = memories
    directions, progresses, verdicts = judged
    state, progress = states[0], progresses[0]
    excesses = np.empty(rows.shape[1], np.int64)
    for n, row in enumerate(rows):
        gear = supervision.gear_of(state["count"])
        measured = supervision.is_measuring(state, progress["phase"] == QUIET)
        followed = supervision.is_following(state, measured)
        if state["steering_gear"]:
            if state["forget"]:
                means[1] = 0
            recent_rate = 1 << FRACTION_BITS - supervision.recent_gear(state)
            rates = (followed << FRACTION_BITS - gear, recent_rate)
            excess, background = steering.score(sums[n], block, means, phases[Aim.NEW.value], rates)
            judging = state["stage"] == Stage.JUDGING.value
            aim = judgement.aim_of(state["turn"], judging)
            if aim == Aim.BACKGROUND.value:
                standing[0] = steering.steer(means[0], phases[aim], False) >> shift + 1
                supervision.check_standing(state, standing[0], standing_limits[gear])
            elif judging:
                away = aim == Aim.FALL.value
                standing[0] = steering.steer(means[1], phases[aim], away) >> shift + 1
            elif not supervision.is_locked(state):
                steering.steer(means[1], phases[aim], False)
            if judging:
                state["upheld"] = judgement.shows_source(state, standing[0], standing_limits[-1])
            powers = (excess >> shift, background >> shift, standing[0])
            row[0], excesses[0] = supervision.weigh(state, 0, powers, offsets[gear], gains)
        else:
            for d in range(len(row)):
                power, background = sums[n, d] >> shift + 1, means[0, d] >> FRACTION_BITS
                if followed:
                    means[0, d] = supervision.moved(means[0, d], power, gear)
                supervision.check_standing(state, background, standing_limits[gear])
                powers = (power - background, background, background)
                row[d], excesses[d] = supervision.weigh(state, d, powers, offsets[gear], gains)
            state["probe"] = (state["probe"] + 1) % len(row)

        upper, holding = state["threshold"], supervision.is_holding(state)
        limits = (0, upper, 0, 2 * upper)
        outcome, active = decide(row, limits, holding, directions, progress, verdicts)
        raised, alarm = -1, progress["phase"] == ALARMED
        if outcome == Outcome.ALARM.value:
            verdict = verdicts[progress["verdicts"] - 1]
            raised = verdict[4]
            verdict[5] = excesses[raised]
        elif outcome == Outcome.CLEAR.value:
            verdicts[progress["verdicts"] - 1, 2] = state["stage"] == Stage.WITHDRAWING.value
        supervision.close_block(state, measured, alarm, raised, active, max(row))


class Adaptive:
    """What an adaptive bank remembers besides its statistics."""

    def __init__(self, bank: Bank) -> None:
        adaptation = bank.adaptation
        assert adaptation is not None
        self._sizes = bank.block, power_shift(bank.antennas, bank.block, bank.steers)
        self._tables = tuple(getattr(adaptation, name) for name in TABLES)
        self._state = supervision.first_state(bank)
        means = np.array([adaptation.background << FRACTION_BITS, 0 * adaptation.background])
        if bank.steers:
            means[:, :: bank.antennas + 1] = 0  # the diagonal is no pair
        phases = np.zeros((len(Aim), bank.antennas), np.int64)
        self._memories = self._state, means, phases, np.zeros(1, np.int64)

    @property
    def learning(self) -> bool:
        """Whether the background is too young to rely on."""
        return bool(self._state["learning"][0])

    @property
    def stage(self) -> Stage:
        return Stage(self._state["stage"][0])

    def run(self, sums: NDArray, judged: tuple[NDArray, ...]) -> NDArray[np.int64]:
        """The statistics of blocks × directions. `judged` holds the arrays that `decide` needs.

        `sums` are each block's `square_terms` if the bank steers, or else its `Σ weights·phi`.
        """
        rows = np.empty((len(sums), len(judged[0])), np.int64)
        _run(np.ascontiguousarray(sums), self._sizes, self._tables, self._memories, judged, rows)
        return rows
