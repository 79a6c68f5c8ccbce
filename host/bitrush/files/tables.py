"""Tables of antenna positions and phase offsets."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bitrush.files.spreadsheet import Sheet
from bitrush.recordings import Recording, open_recording
from bitrush.recordings.formats import sigmf_names
from bitrush.recordings.formats.fields import Fields, is_number
from bitrush.recordings.formats.sigmf_spatial import geometry
from bitrush.support import PathLike, parse_json, read_text, units, whole_file
from bitrush_model.errors import InputError

_XYZ, _ENU = ("x", "y", "z"), ("east", "north", "up")
_POSITIONS = Sheet(
    words={word: word for word in _XYZ + _ENU}
    | {"e": "east", "n": "north", "u": "up", "easting": "east", "northing": "north"}
    | {"height": "up"},
    unit_words={unit: unit for unit in ("m", "cm", "mm")}
    | dict.fromkeys(("metre", "metres", "meter", "meters"), "m"),
    parse=units.metres,
    unheaded={2: _XYZ[:2], 3: _XYZ},
)
_PHASES = Sheet(
    words={"phase": "phase", "phases": "phase"},
    unit_words=dict.fromkeys(("deg", "degree", "degrees", "°"), "deg")
    | dict.fromkeys(("rad", "radian", "radians"), "rad"),
    parse=units.degrees,
    unheaded={1: ("phase",)},
)


def read_positions(path: PathLike) -> NDArray[np.float64]:
    """Antennas × 3 in metres: x along boresight (north), y to the left (west), z up."""
    name = str(path)
    if name.endswith(sigmf_names.SUFFIXES):
        return _sigmf_positions(Path(path))
    text = read_text(path)
    columns = (_json_positions if _is_json(text, name) else _POSITIONS.columns)(text, name)
    if "up" in columns and not {"east", "north"} & set(columns) and "z" not in columns:
        columns["z"] = columns.pop("up")
    zeros = [0.0] * len(next(iter(columns.values())))
    if set(columns) <= set(_XYZ):
        return np.column_stack([columns.get(axis, zeros) for axis in _XYZ])
    if not set(columns) <= set(_ENU):
        raise InputError(f"{name} mixes x, y, z with east, north, up; keep one set of columns")
    east, north, up = (np.array(columns.get(axis, zeros)) for axis in _ENU)
    return np.column_stack([north, 0.0 - east, up])


def read_phases(path: PathLike) -> NDArray[np.float64]:
    """Each antenna's phase offset in degrees."""
    name = str(path)
    if name.endswith(sigmf_names.SUFFIXES):
        return _stated(_sigmf(Path(path)).phase_offsets_deg, name, "spatial:phase_offset")
    text = read_text(path)
    if not _is_json(text, name):
        return np.array(_PHASES.columns(text, name)["phase"])
    phases = parse_json(text, name)
    if isinstance(phases, dict):
        phases = phases.get("phase_offsets_deg")
    if not isinstance(phases, list) or not phases or not all(map(is_number, phases)):
        raise InputError(f"{name} must list degrees, alone or under `phase_offsets_deg`")
    return np.array(phases, float)


def write_phases(path: PathLike, degrees: ArrayLike) -> None:
    """A CSV table that `read_phases` reads."""
    rows = (f"{antenna},{phase:.4f}\n" for antenna, phase in enumerate(np.asarray(degrees, float)))
    with whole_file(path) as staged:
        staged.write_text("antenna,phase_deg\n" + "".join(rows), encoding="utf-8")


def _is_json(text: str, name: str) -> bool:
    return name.lower().endswith(".json") or text.lstrip().startswith(("[", "{"))


def _json_positions(text: str, name: str) -> dict[str, list[float]]:
    points: Any = parse_json(text, name)
    axes = _XYZ
    if isinstance(points, dict):
        axes = _ENU if "antenna_positions" in points else _XYZ  # TART's key and frame
        points = points.get("antenna_positions", points.get("positions_m"))
    if not isinstance(points, list) or not points:
        raise InputError(
            f"{name} must list positions, alone or under `positions_m` or `antenna_positions`"
        )
    columns: dict[str, list[float]] = {}
    for antenna, point in enumerate(points):
        if isinstance(point, list) and len(point) in (2, 3):
            point = dict(zip(axes, point, strict=False))
        values = {k: point[k] for k in _XYZ + _ENU if k in point} if isinstance(point, dict) else {}
        alike = not columns or set(values) == set(columns)
        if not values or not alike or not all(map(is_number, values.values())):
            raise InputError(
                f"Position {antenna} in {name} must be two or three numbers, as many as the "
                f"others have, not {points[antenna]!r:.60}"
            )
        for axis, value in values.items():
            columns.setdefault(axis, []).append(float(value))
    return columns


def _sigmf_positions(path: Path) -> NDArray[np.float64]:
    """From the metadata alone where that will do, since the samples may be elsewhere."""
    if path.suffix in (sigmf_names.META, sigmf_names.DATA):
        meta = sigmf_names.sibling(path, sigmf_names.META)
        document = Fields(parse_json(read_text(meta), str(meta)), str(meta), "SigMF")
        points = next(map(geometry, document.children("captures")), [])
        positions = np.array(points, float) if points and None not in points else None
    else:
        positions = _sigmf(path).positions_m
    return _stated(positions, str(path), "spatial:element_geometry")


def _sigmf(path: Path) -> Recording:
    return open_recording(path, format="sigmf")


def _stated(values: NDArray[np.float64] | None, name: str, key: str) -> NDArray[np.float64]:
    if values is None:
        raise InputError(f"{name} does not give `{key}` for every antenna")
    return values
