"""The cocotb benches on the generated Verilog. Small cores run everything, large ones a part."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from bitrush_hdl.core import Core
from bitrush_hdl.parameters import CoreParameters
from bitrush_model.bits import Sampling
from bitrush_verification.benches.rig import Settings
from bitrush_verification.receiver import Receiver
from bitrush_verification.simulator import build, to_verilog
from bitrush_verification.stimuli import random_adaptive, random_scan, random_test

BENCHES = "bitrush_verification.benches"
rng = np.random.default_rng(0)
TINY = CoreParameters(2, block=8, count_bits=8, limit_bits=16)
WIDE_SCAN = CoreParameters(
    3, 16, directions=5, groups=7, multipliers=2, weight_bits=24, limit_bits=40, count_bits=9
)
BLIND = CoreParameters(3, 16, limit_bits=25, count_bits=9, follows=1, steers=1)
JUDGING = replace(BLIND, antennas=4)
FOLLOWING = CoreParameters(3, 16, directions=4, groups=7, limit_bits=25, count_bits=9, follows=1)
SMALL = {
    "2-antennas": Settings(TINY, random_test(TINY, rng)),
    "3-antennas-scan": Settings(WIDE_SCAN, random_scan(WIDE_SCAN, rng, 4, 24)),
    "8-antennas": Settings(CoreParameters(8, 64, weight_bits=4, count_bits=10), rounds=2),
    "3-antennas-blind": Settings(BLIND, random_adaptive(BLIND, rng), rounds=4),
    "3-antennas-following": Settings(FOLLOWING, random_adaptive(FOLLOWING, rng), rounds=4),
}
ADAPTIVE = [name for name, settings in SMALL.items() if settings.parameters.follows]
# The fewest antennas with which a core judges its alarms.
JUDGES = {"4-antennas-blind": Settings(JUDGING, rounds=2)}
LARGE = {
    "16-antennas": Settings(CoreParameters(16), rounds=2),
    "24-antennas": Settings(CoreParameters(24, 64, lanes=2), rounds=2),
    "16-antennas-scan": Settings(CoreParameters(16, 128, directions=64, groups=30), rounds=2),
    "32-antennas-wide": Settings(CoreParameters(32, 1024, lanes=32), rounds=1),
    "16-antennas-blind": Settings(replace(BLIND, antennas=16, block=128, lanes=2), rounds=1),
    "16-antennas-following": Settings(
        replace(FOLLOWING, antennas=16, block=64, directions=40, groups=30), rounds=1
    ),
}
ON_LARGE = (
    "tests_with_gaps_and_back_pressure",
    "every_blocks_statistic",
    "extreme_weights_and_limits_on_constant_input",
    "every_count_of_a_block",
    "antennas_at_the_rated_speed_lose_nothing",
    "a_block_takes_the_cycles_that_are_stated",
    "a_commit_waits_for_the_end_of_the_test",
)
ON_JUDGES = [
    "every_change_of_stage",
    "the_judgement_turns_at_the_models_numbers",
    "a_withdrawn_alarm_never_leaves_the_outputs_clean",
    "an_alarm_that_outlasts_its_background_is_not_withdrawn",
]
ALL = f"{BENCHES}.loading,{BENCHES}.deciding,{BENCHES}.counting"


def core(name, simulator="verilator"):
    parameters, preload, _ = (SMALL | JUDGES | LARGE)[name]
    return build(to_verilog(Core(parameters, preload), "core"), "core", simulator=simulator)


@pytest.mark.parametrize("name", SMALL)
def test_small_cores_pass_every_bench(name):
    passed = core(name).run(ALL, settings=SMALL[name])
    assert ("stop_ends_an_alarm" in passed) == SMALL[name].parameters.scans


@pytest.mark.parametrize("name", ADAPTIVE)
def test_small_cores_adapt_as_the_model_does(name):
    assert len(core(name).run(f"{BENCHES}.adapting", settings=SMALL[name])) == 5


@pytest.mark.parametrize("name", JUDGES)
def test_a_core_judges_its_alarms_as_the_model_does(name):
    passed = core(name).run(f"{BENCHES}.adapting", tests=ON_JUDGES, settings=JUDGES[name])
    assert set(passed) == set(ON_JUDGES)


@pytest.mark.parametrize(
    ("antennas", "sampling"),
    [(2, Sampling()), (2, Sampling(decimation=3)), (3, Sampling(real_if=True, decimation=4))],
    ids=["iq", "iq-decimated", "real-if"],
)
def test_samplers_cross_unrelated_clocks(antennas, sampling):
    parameters = CoreParameters(antennas, block=16)
    simulation = build(to_verilog(Receiver(parameters, sampling), "receiver"), "receiver")
    assert len(simulation.run(f"{BENCHES}.sampling", settings=(parameters, sampling))) == 5


@pytest.mark.parametrize("name", LARGE)
def test_large_cores_equal_the_model(name):
    tests = {*ON_LARGE}
    if LARGE[name].parameters.follows:
        tests = {*ON_LARGE[3:6], "the_largest_numbers_on_the_strongest_sources"}
    elif LARGE[name].parameters.scans:
        tests ^= {"tests_with_gaps_and_back_pressure", "scans_with_gaps_and_back_pressure"}
    benches = f"{ALL},{BENCHES}.adapting"
    assert set(core(name).run(benches, tests=sorted(tests), settings=LARGE[name])) == tests


@pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus Verilog is not on PATH")
def test_icarus_agrees_and_finds_no_unknown_bits():
    tests = ["power_up", "scans_with_gaps_and_back_pressure", "every_count_of_a_block"]
    settings = SMALL["3-antennas-scan"]._replace(rounds=2)
    assert core("3-antennas-scan", "icarus").run(ALL, tests=tests, settings=settings) == tests
    tests = ["power_up", "a_restart_forgets_all_that_was_learned"]
    for name in ADAPTIVE:
        settings, benches = SMALL[name]._replace(rounds=1), f"{ALL},{BENCHES}.adapting"
        assert core(name, "icarus").run(benches, tests=tests, settings=settings) == tests
