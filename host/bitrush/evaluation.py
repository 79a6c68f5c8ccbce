"""Measure a design on simulated signals."""

from typing import Any

from bitrush.design_file import as_design
from bitrush.output import PathLike
from bitrush.progress import parts_progress
from bitrush_model.design import Design
from bitrush_model.errors import InputError
from bitrush_model.incident_trials import Bench
from bitrush_model.scan_evaluation import evaluate_alarms
from bitrush_model.sequential_evaluation import evaluate_test
from bitrush_model.trials import Trials


def evaluate(
    design: Design | PathLike,
    *,
    seed: int = 0,
    tests: int | None = None,
    sweep: bool = True,
    standalone: bool = False,
) -> dict[str, Any]:
    """Error rates and latency through the bit-exact detector, as `evaluate --json` prints them.

    `tests` is the number of trials behind each main figure. `sweep` adds other levels and angles.
    `standalone` leaves out the host's second stage. A design that follows is measured on the site
    that it has learned, or else under a GPS sky.
    """
    design = as_design(design)
    mode = design.scenario.mode
    if tests is not None and tests < 2:
        raise InputError(f"A confidence interval needs at least 2 tests, not {tests}")
    if design.background is not None and not design.scenario.follow:
        raise InputError(
            "evaluate simulates white noise, which a design for a learned site does not expect; "
            "run detect on a recording of that site"
        )
    with parts_progress("evaluate") as show:
        trials = Trials(seed, show)
        if mode == "test":
            results = evaluate_test(design, trials, tests, sweep)
        else:
            results = evaluate_alarms(Bench(design, standalone), trials, tests, sweep)
    return {"mode": mode, "seed": seed, **results}
