"""Measured error rates and latencies of calibrated tests, as a Markdown table.

python benchmarks/error_rates.py
"""

import math

from bitrush import Scenario, design, evaluate

# Tests under each hypothesis: enough to count errors at 1e-3, and for latency to about 1%.
COUNTED, SAMPLED = 20_000, 2500


def rates(false_alarm: float, miss: float | None = None) -> dict[str, float]:
    return {"false_alarm": false_alarm, "miss": miss or false_alarm}


CASES = [
    *(("", Scenario(sensors=s, **rates(a))) for a in (1e-3, 1e-9) for s in (2, 4, 8, 16, 32)),
    ("unequal rates", Scenario(**rates(1e-12, 1e-3))),
    ("noise against -18 dB", Scenario(snr0_db=-math.inf)),
    ("-24 against -6 dB", Scenario(snr1_db=-6)),
    ("-10 against 0 dB", Scenario(snr0_db=-10, snr1_db=0)),
    ("0 against 6 dB", Scenario(sensors=4, snr0_db=0, snr1_db=6)),
    ("10 against 20 dB", Scenario(sensors=4, snr0_db=10, snr1_db=20, **rates(1e-3))),
]


def _rate(result: dict) -> str:
    error = (result["interval"][1] - result["rate"]) / result["asked"]
    return f"{result['rate'] / result['asked']:.2f} ± {error:.2f}" + "?" * (not result["reliable"])


def _count(result: dict) -> str:
    counted = result["counted"]
    expected = result["rate"] * counted["tests"]
    return f"{counted['errors']} ({expected:.0f})" if expected > 1 else "-"


def _latency(result: dict, limit_s: float) -> str:
    error = (result["interval_s"][1] - result["mean_s"]) / limit_s
    return f"{1e3 * result['mean_s']:.3g} ms, {result['mean_s'] / limit_s:.3f} ± {error:.3f}"


def row(label: str, scenario: Scenario) -> list[str]:
    tests = COUNTED if max(scenario.false_alarm, scenario.miss) >= 1e-3 else SAMPLED
    results = evaluate(design(scenario), tests=tests, sweep=False)
    errors = results["false_alarm"], results["miss"]
    return [
        f"{scenario.sensors}{', ' * bool(label)}{label}",
        ", ".join(dict.fromkeys(f"{error['asked']:.0e}".replace("e-0", "e-") for error in errors)),
        *map(_rate, errors),
        ", ".join(map(_count, errors)),
        *map(_latency, results["latency"], results["limit_s"]),
    ]


if __name__ == "__main__":
    header = "Antennas|Asked|False alarms / asked|Misses / asked|Counted (expected)"
    header += "|H0 latency, / limit|H1 latency, / limit"
    print("|", header.replace("|", " | "), "|\n" + "| --- " * 7 + "|")
    for case in CASES:
        print("|", " | ".join(row(*case)), "|", flush=True)
