"""Detect radio interference from a one-bit antenna array.

The names in `__all__` are the public API. Everything else, in this package and in the other
`bitrush_*` packages, may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Loaded on first use, so that the command line starts without NumPy.
_HOMES = {
    "InputError": "bitrush_model.errors",
    "InputWarning": "bitrush_model.errors",
    "Scenario": "bitrush_model.scenario",
    "Design": "bitrush_model.design",
    "Source": "bitrush_model.signals",
    "Alarm": "bitrush_model.events",
    "Clear": "bitrush_model.events",
    "Decision": "bitrush_model.events",
    "Event": "bitrush_model.events",
    "Health": "bitrush_model.events",
    "Summary": "bitrush_model.events",
    "Undecided": "bitrush_model.events",
    "load_scenario": "bitrush.scenario_file",
    "load_design": "bitrush.design_file",
    "save_design": "bitrush.design_file",
    "design": "bitrush.designing",
    "size": "bitrush.designing",
    "generate": "bitrush.generation",
    "Recording": "bitrush.recordings",
    "open_recording": "bitrush.recordings",
    "Inspection": "bitrush.inspection",
    "inspect": "bitrush.inspection",
    "detect": "bitrush.detection",
    "write_annotations": "bitrush.alarm_files",
    "write_csv": "bitrush.alarm_files",
    "learn": "bitrush.learning",
    "phases": "bitrush.learning",
    "evaluate": "bitrush.evaluation",
    "figures": "bitrush.paper_figures",
    "export": "bitrush.exporting",
    "build": "bitrush.building",
    "monitor": "bitrush.monitoring",
}

if TYPE_CHECKING:
    from bitrush.alarm_files import write_annotations as write_annotations
    from bitrush.alarm_files import write_csv as write_csv
    from bitrush.building import build as build
    from bitrush.design_file import load_design as load_design
    from bitrush.design_file import save_design as save_design
    from bitrush.designing import design as design
    from bitrush.designing import size as size
    from bitrush.detection import detect as detect
    from bitrush.evaluation import evaluate as evaluate
    from bitrush.exporting import export as export
    from bitrush.generation import generate as generate
    from bitrush.inspection import Inspection as Inspection
    from bitrush.inspection import inspect as inspect
    from bitrush.learning import learn as learn
    from bitrush.learning import phases as phases
    from bitrush.monitoring import monitor as monitor
    from bitrush.paper_figures import figures as figures
    from bitrush.recordings import Recording as Recording
    from bitrush.recordings import open_recording as open_recording
    from bitrush.scenario_file import load_scenario as load_scenario
    from bitrush_model.design import Design as Design
    from bitrush_model.errors import InputError as InputError
    from bitrush_model.errors import InputWarning as InputWarning
    from bitrush_model.events import Alarm as Alarm
    from bitrush_model.events import Clear as Clear
    from bitrush_model.events import Decision as Decision
    from bitrush_model.events import Event as Event
    from bitrush_model.events import Health as Health
    from bitrush_model.events import Summary as Summary
    from bitrush_model.events import Undecided as Undecided
    from bitrush_model.scenario import Scenario as Scenario
    from bitrush_model.signals import Source as Source

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bitrush' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
