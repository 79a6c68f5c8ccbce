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
    """The fields of `Verdict`. A core that cannot scan leaves out those of an alarm."""
    statistic = signed(parameters.statistic_bits)
    members = {"outcome": 3, "blocks": TIME_BITS, "length": LENGTH_BITS, "statistic": statistic}
    if parameters.scans:
        members["direction"] = range(parameters.directions)
        members |= dict.fromkeys(("step", "before", "after"), statistic)
    return data.StructLayout(members)


def verdict_from(parameters: CoreParameters, payload: int) -> Verdict | Started:
    """What the bits of a payload say."""
    layout = verdict_layout(parameters)
    bits = layout.from_bits(payload)
    outcome, blocks, *rest = (bits[name] for name in layout.members)
    return Started(blocks) if outcome == STARTED else Verdict(Outcome(outcome), blocks, *rest)
