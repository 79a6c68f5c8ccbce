"""A design as the bitstream on a board can run it."""

import math
import warnings
from contextlib import suppress

from bitrush.device.driver import Device
from bitrush_hdl.parameters import CoreParameters
from bitrush_model.bits import RATE_TOLERANCE
from bitrush_model.design import Design
from bitrush_model.design.modes import make_design, reblock
from bitrush_model.errors import InputError, InputWarning
from bitrush_model.scenario import Scenario

# With narrower accumulators a frame ends before the one before it has been read.
_BLIND_COUNT_BITS = 16


def on_host_alone(design: Design, core: CoreParameters) -> bool:
    """Whether a blind design must do with the counts of a bitstream that cannot run it."""
    if not design.bank.steers or core.steers:
        return False
    if design.scenario.follow and design.background is None:
        core.check(design.bank)
    if core.count_bits < _BLIND_COUNT_BITS:
        raise InputError(
            f"The board is built for {core.mode} mode, and its accumulators of {core.count_bits} "
            "bits are too narrow to judge a blind design on the host; build it from this design"
        )
    return True


def check_array(scenario: Scenario, device: Device) -> None:
    """Refuse a board for other antennas or another rate."""
    core = device.core
    if core.antennas != scenario.sensors:
        raise InputError(
            f"The board is built for {core.antennas} antennas, the design for {scenario.sensors}"
        )
    # The board states whole hertz.
    wanted_hz = scenario.sample_rate_hz * device.sampling.decimation
    if not math.isclose(device.sample_rate_hz, wanted_hz, rel_tol=RATE_TOLERANCE, abs_tol=1):
        raise InputError(
            f"The board is built for {device.sample_rate_hz / device.sampling.decimation:.10g} "
            f"snapshots a second, the design for {scenario.sample_rate_hz:.10g}"
        )


def fitted(design: Design, device: Device) -> Design:
    """The design as this board can run it."""
    check_array(design.scenario, device)
    core = device.core
    if on_host_alone(design, core):
        warnings.warn(
            f"The board is built for {core.mode} mode, so the host alone judges this blind design, "
            "and the alarm pin does not show it; build the board from this design",
            InputWarning,
            stacklevel=2,
        )
        return design
    if design.bank.block != core.block:
        warnings.warn(
            f"The board works in blocks of {core.block} snapshots, not {design.bank.block}, so "
            "the design was recalibrated",
            InputWarning,
            stacklevel=2,
        )
        design = reblock(design, core.block)
    core.check(design.bank)
    return design


def unlearned(design: Design, core: CoreParameters) -> Design:
    """The design that learns its background anew, since a stored one has gone stale by now."""
    if design.scenario.follow and design.background is not None:
        with suppress(InputError), warnings.catch_warnings(action="ignore", category=InputWarning):
            fresh = make_design(design.scenario)
            core.check(fresh.bank)
            return fresh
    return design
