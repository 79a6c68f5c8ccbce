"""A board's pins and its link show a withdrawal as the model does."""

from contextlib import closing
from functools import reduce
from itertools import groupby
from operator import add

from bitrush.device.driver import Device
from bitrush.device.simulated_port import SimulatedPort
from bitrush_hdl.parameters import CoreParameters
from bitrush_hdl.registers import Status
from bitrush_model.bank import Verdict
from bitrush_model.bank.detector import Detector
from bitrush_model.bits import Sampling
from bitrush_model.design.modes import make_design
from bitrush_model.scenario import Scenario
from bitrush_model.simulation.signals import Source, simulate
from bitrush_verification.board import SimulatedBoard, quick_instrument

STEP_S, STEPS = 2e-3, 190


def test_the_alarm_pin_hands_over_to_the_fault_pin_and_the_clear_is_marked():
    """A source is learned as background, and leaves."""
    scenario = Scenario(sensors=4, mode="blind", follow=True, snr1_db=-12, standing_limit_db=-3)
    bank, rate_hz = make_design(scenario).bank, scenario.sample_rate_hz
    source = Source(-6, 20, stop_s=0.17)
    signs = reduce(add, simulate(scenario, [source], round(STEPS * STEP_S * rate_hz), 1))
    instrument = quick_instrument(CoreParameters.for_bank(bank), Sampling(), rate_hz)
    pins, verdicts = [], []
    with closing(SimulatedBoard(instrument)) as board:
        port = SimulatedPort("sim", board, [signs])
        device = Device(port)
        device.restart()
        device.load(bank)
        for _ in range(STEPS):
            port.wait(STEP_S)
            reply = device.poll()
            assert (Status.LEARNING in reply.status) == board.pins.fault
            pins.append((board.pins.alarm, board.pins.fault))
            verdicts += [found for _, found in reply.verdicts if isinstance(found, Verdict)]
    assert [state for state, _ in groupby(pins)] == [(0, 1), (0, 0), (1, 0), (0, 1), (0, 0)]
    assert verdicts == Detector(bank).feed(signs)
    assert [verdict.withdrawn for verdict in verdicts] == [False, True]
