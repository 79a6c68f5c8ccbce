"""`design`: from a scenario to a design."""

import warnings
from dataclasses import replace

from bitrush.files.design_file import as_design
from bitrush.files.scenario_file import as_scenario
from bitrush.support import PathLike
from bitrush.support.progress import elapsed
from bitrush_model.design import Design
from bitrush_model.design.modes import make_design
from bitrush_model.errors import InputError, InputWarning
from bitrush_model.scenario import Background, Scenario
from bitrush_model.scenario.default_limit import FIXED_DEFAULT_DB, DefaultLimit
from bitrush_model.scenario.standing_limit import is_above_limit


def design(scenario: Scenario | PathLike, *, background: Design | PathLike | None = None) -> Design:
    """The design for a scenario: its coefficients, its thresholds and what to expect of it.

    Args:
        scenario: A `Scenario`, or the path of a TOML file.
        background: A design that `learn` made, or its path. Its site is then H0.
    """
    scenario = as_scenario(scenario)
    site = None if background is None else as_design(background)
    learned = _learned(site, scenario) if site else None
    if site and learned and _leaves_limit_to_site(scenario, learned):
        # What the site was allowed to hold stays allowed.
        scenario = replace(scenario, standing_limit_db=site.scenario.standing_limit_db)
    with elapsed("design"):
        return cautioned(make_design(scenario, learned))


def cautioned(design: Design) -> Design:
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


def _leaves_limit_to_site(scenario: Scenario, background: Background) -> bool:
    """Stored scenarios state -8 dB where nobody asked for it, so that refuses no site."""
    if isinstance(scenario.standing_limit_db, DefaultLimit):
        return True
    return scenario.standing_limit_db == FIXED_DEFAULT_DB and is_above_limit(scenario, background)


def _learned(site: Design, scenario: Scenario) -> Background:
    if site.background is None:
        raise InputError("The background must be a design that `bitrush learn` made")
    if site.scenario.sample_rate_hz != scenario.sample_rate_hz:
        raise InputError(
            f"The background holds for {site.scenario.sample_rate_hz:.10g} snapshots a second, "
            f"not for {scenario.sample_rate_hz:.10g}"
        )
    return site.background
