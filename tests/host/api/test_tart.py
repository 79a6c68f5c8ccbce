"""A real array: TART's recording, with its background learned from 10 to 19 ms."""

import runpy
from pathlib import Path

import pytest

import bitrush as api

BENCHMARK = Path(__file__).parents[3] / "benchmarks" / "blind.py"
# Antenna and start in ms of jumps in the mean, read from the samples themselves.
EPISODES = [(1, 8.1), (1, 19.8), (1, 32.9), (1, 43.4), (1, 52.8), (2, 49.4), (22, 26.4)]


@pytest.fixture(scope="module")
def path(recordings):
    return recordings / "mg-tana-raw.hdf"


@pytest.fixture(scope="module")
def design(path):
    return api.learn(api.open_recording(path, start_s=0.010, duration_s=0.009))


@pytest.mark.parametrize("start_us", [0, 25, 50, 75, 100])
def test_the_episodes_are_health_events_wherever_the_frames_fall(path, design, start_us):
    events = list(api.detect(api.open_recording(path, start_s=start_us * 1e-6), design))
    health = [(event.antenna, event.time_s * 1e3) for event in events if event.name == "health"]
    for antenna, start_ms in EPISODES:
        assert any(found == antenna and 0 <= ms - start_ms < 0.7 for found, ms in health)
    assert {antenna for antenna, _ in health} <= {0, 1, 2, 14, 22}
    assert not [e for e in events if e.name == "alarm" and 0.034 <= e.time_s <= 0.041]


def test_the_steady_stretch_raises_nothing(bitrush, path):
    learned = bitrush("learn", path, "--start", "10ms", "--duration", "9ms", "-o", "site.json")
    assert (learned.status, learned.err) == (0, "")
    stretch = ("--start", "34ms", "--duration", "7ms")
    events = bitrush("detect", path, "--design", "site.json", "--json", *stretch).events
    assert [event["event"] for event in events] == ["summary"]


@pytest.mark.parametrize("late", range(1, 8))
def test_the_steady_stretch_raises_nothing_from_whichever_sample_it_is_read(path, design, late):
    stretch = api.open_recording(path, start_s=0.034 + late / 16.368e6, duration_s=0.007)
    assert [event.name for event in api.detect(stretch, design)] == ["summary"]


@pytest.mark.parametrize("start_s", [0.0, 0.020, 0.041])
def test_stretches_in_which_the_correlations_move_are_called_unsteady(path, start_s):
    with pytest.warns(api.InputWarning) as caught:
        api.learn(api.open_recording(path, start_s=start_s, duration_s=0.009))
    assert "not steady" in str(caught[0].message)


@pytest.mark.parametrize("waveform", ["noise", "tone"])
@pytest.mark.parametrize("start_s", [0.034, 0.030])
def test_a_source_added_to_the_signs_is_caught_within_2_ms(path, design, waveform, start_s):
    """The signs get random half-normal magnitudes first. From 30 ms, an alarm has just ended."""
    jammed = runpy.run_path(str(BENCHMARK))["jammed"]
    events = jammed(path, design, (start_s, 0.041 - start_s), waveform, 0, -12)
    later = [event for event in events[:-1] if event.time_s + start_s > 0.034]
    (alarm,) = (event for event in later if event.name == "alarm")
    assert later[-1] == alarm
    assert 0.036 < alarm.time_s + start_s < 0.038
    assert alarm.snr_db == pytest.approx(-12, abs=3)


@pytest.mark.filterwarnings("ignore::bitrush.InputWarning")
def test_without_a_design_a_source_that_stays_on_is_not_taken_for_the_background(path):
    events = runpy.run_path(str(BENCHMARK))["jammed"](path, None, (0, 0.064), "noise", 0, -12)
    last = [event for event in events if event.name in ("alarm", "clear")][-1]
    assert last.name == "alarm"
    assert 0.036 < last.time_s < 0.038


def test_a_test_design_on_this_sky_calls_the_steady_stretch_clean(bitrush, path, design):
    api.save_design(design, "site.json")
    assert bitrush("design", "--background", "site.json", "-o", "test.json").status == 0
    stretch = ("--start", "34ms", "--duration", "7ms")
    *decisions, _ = bitrush("detect", path, "--design", "test.json", "--json", *stretch).events
    assert len(decisions) >= 3
    assert {decision["hypothesis"] for decision in decisions} == {0}


@pytest.fixture(scope="module")
def for_a_board(path):
    stretch = api.open_recording(path, start_s=0.010, duration_s=0.009)
    return api.learn(stretch, snapshot_rate_hz=2.046e6)


def test_the_gateware_alone_tells_the_bursts_from_the_quiet_time(path, for_a_board):
    *events, _ = found = list(api.detect(path, for_a_board, standalone=True, engine="rtl"))
    assert found == list(api.detect(path, for_a_board, standalone=True))
    assert [event.name for event in events] == ["alarm", "clear"] * 3 + ["alarm"]
    times_ms = [1e3 * event.time_s for event in events]
    for alarm_ms, (start, stop) in zip(
        times_ms[::2], [(0, 7), (22, 27), (42, 49), (62, 64)], strict=True
    ):
        assert start < alarm_ms < stop
    assert times_ms[1] < 11 and times_ms[3] < 37


@pytest.mark.parametrize("waveform", ["noise", "tone"])
def test_the_gateware_alone_catches_an_added_source_within_1_ms(path, for_a_board, waveform):
    jammed = runpy.run_path(str(BENCHMARK))["jammed"]
    alarm, _ = jammed(path, for_a_board, (0.034, 0.007), waveform, 0, -12, standalone=True)
    assert 0.036 < alarm.time_s + 0.034 < 0.037
