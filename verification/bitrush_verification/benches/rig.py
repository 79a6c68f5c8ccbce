"""What the benches of a bare core share."""

from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

import cocotb
import numpy as np

from bitrush_hdl.parameters import CoreParameters
from bitrush_model.bank import Bank
from bitrush_verification.drivers import TIMEOUT, CoreHost
from bitrush_verification.simulator import bench_settings

Scenario = Callable[[CoreHost, CoreParameters, np.random.Generator], Awaitable[None]]


class Settings(NamedTuple):
    """The core under test, and how often random input must reach each outcome."""

    parameters: CoreParameters
    preload: Bank | None = None
    rounds: int = 10


SETTINGS: Settings = bench_settings() if cocotb.is_simulation else Settings(CoreParameters(2))


def scenario(body: Scenario, *, scanning: bool = False) -> Any:
    """A cocotb test that gets a host, the core's size and a generator seeded by its own name."""

    async def test(dut: Any) -> None:
        rng = np.random.default_rng(list(body.__name__.encode()))
        await body(CoreHost(dut, SETTINGS.parameters), SETTINGS.parameters, rng)

    test.__module__, test.__doc__ = body.__module__, body.__doc__
    skip = scanning and not SETTINGS.parameters.scans
    return cocotb.test(name=body.__name__, skip=skip, **TIMEOUT)(test)


def scanning_scenario(body: Scenario) -> Any:
    """A scenario for cores that can scan."""
    return scenario(body, scanning=True)
