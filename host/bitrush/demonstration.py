"""The paper's scenario from design to gateware, in one run."""

from pathlib import Path
from typing import NamedTuple

from bitrush.design_file import save_design
from bitrush.detection import Engine, traced_events
from bitrush.generation import generate
from bitrush.output import PathLike, whole_folder
from bitrush.plots.canvas import figure_file
from bitrush.plots.detection import draw_detection
from bitrush.recordings import open_recording
from bitrush_model.design import Design
from bitrush_model.designer import make_design
from bitrush_model.events import Event
from bitrush_model.scenario import Scenario
from bitrush_model.trace import Trace

# H0 holds for the first half, and H1 for the second.
DURATION_S = 0.06


class Demo(NamedTuple):
    design: Design
    model: list[Event]
    gateware: list[Event]
    plot: Path


def demo(folder: PathLike, simulator: str, seed: int) -> Demo:
    """Leave the design, the recording and the plot in `folder`."""
    with whole_folder(folder) as stage:
        design = make_design(Scenario())
        save_design(design, stage / "design.json")
        path = generate(design, stage / "recording", duration_s=DURATION_S, seed=seed)
        recording, trace = open_recording(path), Trace()
        model = list(traced_events(recording, design, Engine(), trace))
        gateware = list(traced_events(recording, design, Engine("rtl", simulator)))
        with figure_file(stage / "llr.png", (9, 3.6)) as figure:
            draw_detection(figure, recording, design, trace, gateware)
    return Demo(design, model, gateware, Path(folder) / "llr.png")
