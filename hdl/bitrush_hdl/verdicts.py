"""The payload of the core's verdict stream."""

from typing import NamedTuple

from amaranth import signed
from amaranth.lib import data

from bitrush_hdl.parameters import TIME_BITS, CoreParameters
from bitrush_model.bank import LENGTH_BITS, Outcome, Verdict

# An outcome beside those of `Outcome`. Only `blocks` has a meaning with it.
STARTED = 7


class Started(NamedTuple):
    """Tests began afresh, after a reset, `START` or `COMMIT`. Later verdicts are that design's."""

    blocks: int  # since reset, the first block of the new tests included


def verdict_layout(parameters: CoreParameters) -> data.StructLayout:
    """The fields of `Verdict`. A core leaves out those that its designs cannot have."""
    statistic = signed(parameters.statistic_bits)
    members = {"outcome": 3, "blocks": TIME_BITS, "length": LENGTH_BITS, "statistic": statistic}
    if parameters.scans:
        members["direction"] = range(parameters.directions)
        members |= dict.fromkeys(("step", "before", "after"), statistic)
    if parameters.steers:
        members["step"] = signed(parameters.power_bits)
    return data.StructLayout(members)


def verdict_from(parameters: CoreParameters, payload: int) -> Verdict | Started:
    """What the bits of a payload say."""
    layout = verdict_layout(parameters)
    bits = layout.from_bits(payload)
    told = {name: bits[name] for name in layout.members}
    outcome = told.pop("outcome")
    return Started(told["blocks"]) if outcome == STARTED else Verdict(Outcome(outcome), **told)
