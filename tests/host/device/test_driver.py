from dataclasses import replace

import numpy as np
import pytest

from bitrush.device.driver import Device
from bitrush.device.link import Link
from bitrush.device.simulated_port import SimulatedPort
from bitrush_hdl.registers import Command, Status, windows
from bitrush_hdl.verdicts import Started
from bitrush_model.bank.detector import Detector
from bitrush_model.errors import InputError

RATE = 2.046e6


@pytest.fixture
def port(board, signs):
    return SimulatedPort("sim", board, [signs])


@pytest.fixture
def device(port, design):
    device = Device(port)
    device.restart()
    device.load(design.bank)
    return device


def verdicts(device):
    return [verdict for _, verdict in device.poll().verdicts]


def test_the_board_says_what_it_is(port, instrument):
    device = Device(port)
    assert (device.core, device.sampling) == (instrument.core, instrument.sampling)
    assert device.sample_rate_hz == 2_046_000


def test_a_new_design_takes_effect_between_tests(port, device, design, signs):
    old, new = design.bank, replace(design.bank, lower=design.bank.lower // 2)
    first = Detector(old).feed(signs)[0]
    port.wait(old.block / RATE)
    device.load(new)
    assert Status.COMMITTING in device.poll(verdicts=False).status
    assert device.runs(old) and not device.runs(new)

    port.wait(199 * old.block / RATE)
    rest = Detector(new).feed(signs.cut(first.blocks * old.block, 200 * old.block))
    later = [verdict._replace(blocks=verdict.blocks + first.blocks) for verdict in rest]
    assert verdicts(device) == [Started(1), first, Started(first.blocks + 1), *later]
    assert later and device.runs(new)


def test_half_a_design_changes_nothing(port, device, design, signs):
    Link(port).write(windows(device.core)["weights"].address, [77] * 10)
    port.wait(3200 / RATE)
    assert verdicts(device)[1:] == Detector(design.bank).feed(signs.cut(0, 3200))


def test_a_stopped_board_counts_but_does_not_decide(port, device, signs):
    device.command(Command.STOP)
    port.wait(3168 / RATE)
    device.command(Command.CAPTURE)
    port.wait(32 / RATE)
    assert verdicts(device) == []
    frame, bits = device.frame(), signs.cut(0, 3200).unpack()
    first, second = np.triu_indices(8, 1)
    assert (frame.ends[0], frame.lengths[0]) == (3200, 3200)
    assert frame.positives[0].tolist() == bits.sum(axis=1).tolist()
    assert frame.agreements[0].tolist() == (bits[first] == bits[second]).sum(axis=1).tolist()

    device.command(Command.START)
    port.wait(32 / RATE)
    assert verdicts(device) == [Started(101)]


def test_a_restart_loses_no_snapshot_wherever_the_samplers_queue_stands(board, device, signs):
    """Its pointers have 32 states, and the core's clock is only a few times the sample clock."""
    for length in range(32, 64):
        device.restart()
        board.queue_edges()
        board.queue_samples(signs.cut(0, length))
        board.play()
        assert Status.SLIPPED not in device.status()


def test_a_second_host_displaces_the_first_with_a_word(port, device):
    Device(port).restart()
    with pytest.raises(InputError, match="taken over"):
        device.poll()
