"""Designs from scenarios."""

import warnings
from dataclasses import replace

from bitrush.design_file import as_design
from bitrush.output import PathLike
from bitrush.progress import elapsed, progress
from bitrush.scenario_file import load_scenario
from bitrush_model.background import Background
from bitrush_model.design import Design
from bitrush_model.designer import make_design
from bitrush_model.errors import InputError, InputWarning
from bitrush_model.scenario import Scenario
from bitrush_model.sizing import fewest_antennas


def as_scenario(scenario: Scenario | PathLike) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)


def design(scenario: Scenario | PathLike, *, background: Design | PathLike | None = None) -> Design:
    """The design for a scenario or a TOML file. `background` is a design that `learn` made."""
    scenario = as_scenario(scenario)
    site = None if background is None else as_design(background)
    learned = _learned(site, scenario) if site else None
    if site and scenario.standing_limit_db == Scenario.standing_limit_db:
        # What the site was allowed to hold stays allowed.
        scenario = replace(scenario, standing_limit_db=site.scenario.standing_limit_db)
    with elapsed("design"):
        return _cautioned(make_design(scenario, learned))


def _cautioned(design: Design) -> Design:
    """Say so if the design's H0 is white noise."""
    scenario = design.scenario
    if not scenario.follow and design.background is None:
        cure = "use --mode scan or blind with" if scenario.mode == "test" else "add"
        warnings.warn(
            "This design assumes white noise, and GPS satellites will set it off. Under an open "
            f"sky, {cure} --follow",
            InputWarning,
            stacklevel=3,
        )
    return design


def _learned(site: Design, scenario: Scenario) -> Background:
    if site.background is None:
        raise InputError("The background must be a design that `bitrush learn` made")
    if site.scenario.sample_rate_hz != scenario.sample_rate_hz:
        raise InputError(
            f"The background holds for {site.scenario.sample_rate_hz:.10g} snapshots a second, "
            f"not for {scenario.sample_rate_hz:.10g}"
        )
    return site.background


def size(scenario: Scenario | PathLike, latency_s: float) -> Design:
    """The design with the fewest antennas whose mean latency is at most `latency_s`.

    A test must reach it under both hypotheses, and a scan in its worst direction.
    """
    with progress("size", None, "designs") as advance:
        return _cautioned(fewest_antennas(as_scenario(scenario), latency_s, advance))
