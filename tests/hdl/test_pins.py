import numpy as np
import pytest
from amaranth import ClockDomain, Module, Signal
from amaranth.sim import Simulator

from bitrush_hdl.sampling.pins import Wiring, captured


@pytest.mark.parametrize("falling", [False, True])
@pytest.mark.parametrize("inverted", [0, 0b0110])
def test_pins_are_taken_at_the_chosen_edge_and_put_upright(falling, inverted):
    m, pins, taken = Module(), Signal(4), Signal(4)
    m.domains.sync = sync = ClockDomain()
    m.d.sync += taken.eq(captured(m, sync.clk, pins, Wiring(falling, inverted)))
    values, found = np.random.default_rng(0).integers(16, size=(50, 2)).tolist(), []

    async def bench(context):
        context.set(sync.clk, 1)
        for pair in values:
            for level, value in enumerate(pair):
                context.set(pins, value)
                context.set(sync.clk, level)
            found.append(context.get(taken))

    simulator = Simulator(m)
    simulator.add_testbench(bench)
    simulator.run()
    assert found == [pair[not falling] ^ inverted for pair in values]
