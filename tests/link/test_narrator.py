"""What the host says about states that a simulated board reaches too slowly."""

from dataclasses import replace

import numpy as np
import pytest

from bitrush.device.driver import News
from bitrush.device.narrator import Narrator
from bitrush_hdl.registers import Status
from bitrush_model.bank import Outcome, Verdict
from bitrush_model.events import Timebase
from bitrush_model.frames import Frames

QUIET = News(0, 0, 0, False, Status.RUNNING, 0, 0, [], True)
BLOCKS_A_SECOND = 2_046_000 / 32


@pytest.fixture
def narrator():
    return Narrator(32, Timebase(2.046e6), 0)


def told(narrator, now_s=0, **changes):
    events = narrator.tell(replace(QUIET, **changes), now_s)
    return [getattr(event, "kind", "decision") for event in events]


def test_time_goes_on_when_the_block_counter_wraps(narrator):
    for blocks in (2**31, 2**32 - 1, 5):
        assert told(narrator, blocks=blocks) == []
    assert narrator.blocks == 2**32 + 5


def test_sequence_numbers_wrap_without_a_loss(narrator):
    for raised in (2**31 - 1, 2**32 - 2):
        assert told(narrator, raised=raised) == ["events_lost"]
    verdicts = [(number, Verdict(Outcome.H0, 1, 1)) for number in (2**32 - 2, 2**32 - 1, 0)]
    assert told(narrator, raised=2**32 - 1, verdicts=verdicts) == ["decision"] * 3


def test_an_overrun_is_told_once_with_its_size(narrator):
    (event,) = narrator.tell(replace(QUIET, lost_blocks=3), 0)
    assert (event.kind, event.detail.split()[0]) == ("overrun", "96")
    assert told(narrator, lost_blocks=3) == []
    assert told(narrator, lost_blocks=3, status=Status.SLIPPED) == ["overrun"]


def test_what_began_and_ended_between_two_polls_is_still_told(narrator):
    assert told(narrator, stalls=1) == ["clock_stalled", "recovered"]
    assert told(narrator, stalls=1, source_starts=1) == ["test_source", "recovered"]


def test_a_sample_clock_at_the_wrong_rate_is_told(narrator):
    for now_s, sampled_s, kinds in [
        (10, 10.1, []),
        (20, 15, ["clock_rate"]),
        (30, 20, []),
        (40, 30, ["recovered"]),
    ]:
        assert told(narrator, now_s, blocks=round(sampled_s * BLOCKS_A_SECOND)) == kinds


def test_gaps_between_frames_are_told_when_they_begin(narrator):
    def gaps(end):
        frame = Frames(np.array([end]), np.array([512]), np.zeros((1, 28)), np.zeros((1, 8)))
        return [event.detail.split()[0] for event in narrator.gaps(frame)]

    assert [gaps(end) for end in (512, 1024, 2048, 4096, 4608)] == [[], [], ["512"], [], []]
