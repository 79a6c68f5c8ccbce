"""`size`: the fewest antennas that reach a latency."""

from bitrush.api.design import cautioned
from bitrush.files.scenario_file import as_scenario
from bitrush.support import PathLike
from bitrush.support.progress import progress
from bitrush_model.design import Design
from bitrush_model.design.sizing import fewest_antennas
from bitrush_model.scenario import Scenario


def size(scenario: Scenario | PathLike, latency_s: float) -> Design:
    """The design with the fewest antennas that reaches a mean latency.

    Args:
        scenario: A `Scenario`, or the path of a TOML file. Its `sensors` is ignored.
        latency_s: In seconds. A test must reach it under both hypotheses, and a scan in its worst
            direction.
    """
    with progress("size", None, "designs") as advance:
        return cautioned(fewest_antennas(as_scenario(scenario), latency_s, advance))
