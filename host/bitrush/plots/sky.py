"""Satellites by level, and where they stand."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bitrush.plots.canvas import COLOURS


def draw_sky(figure: Figure, satellites: list[dict[str, Any]]) -> None:
    """From the `satellites` of `sky --json`. Those with both angles also go on a map of the sky."""
    placed = [s for s in satellites if "angle_deg" in s and "elevation_deg" in s]
    levels = figure.add_subplot(1, 1 + bool(placed), 1)
    colours = [COLOURS[s["spoofed"]] for s in satellites]
    levels.bar(range(len(satellites)), [s["cn0_db_hz"] for s in satellites], color=colours)
    levels.set_xticks(range(len(satellites)), [s["prn"] for s in satellites], rotation=90)
    spoofed = any(s["spoofed"] for s in satellites)
    levels.set(xlabel="PRN" + " (orange: spoofed)" * spoofed, ylabel="C/N₀, dB-Hz", ylim=(25, None))
    if not placed:
        return
    dome: Any = figure.add_subplot(1, 2, 2, projection="polar")
    dome.set(theta_offset=np.pi / 2, theta_direction=-1)
    dome.set_rgrids([30, 60], ["60°", "30°"])
    dome.set_rlim(0, max(90, *(90 - s["elevation_deg"] for s in placed)))
    for s in placed:
        point = np.radians(s["angle_deg"]), 90 - s["elevation_deg"]
        dome.plot(*point, "o", color=COLOURS[s["spoofed"]], clip_on=False)
        dome.annotate(s["prn"], point, xytext=(4, 4), textcoords="offset points", fontsize=8)
