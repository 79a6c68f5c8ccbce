"""Quantities as people write them: `500us`, `2.046 MHz`, `-18 dB`."""

import difflib
import math
import re
from collections.abc import Iterable
from decimal import Decimal

from bitrush_model.errors import InputError

_TIME = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400}
_TIME |= {"y": 365.25 * 86400}
_FREQUENCY = {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "S/s": 1, "kS/s": 1e3, "MS/s": 1e6}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*([^\d\s.,+-]\D*)?")
_SPELLINGS = str.maketrans({"µ": "u", "μ": "u", "−": "-", "°": "deg"})


def nearest(word: str, valid: Iterable[str]) -> str:
    """The valid word that is most like `word`."""
    folded = {choice.lower(): choice for choice in valid}
    return folded[difflib.get_close_matches(word.lower(), folded, n=1, cutoff=0)[0]]


def _quantity(value: object, kind: str, units: dict[str, float], bare: bool = True) -> float:
    match = _QUANTITY.fullmatch(str(value).translate(_SPELLINGS).strip())
    if not match:
        raise InputError(f"{value!r} is not {kind}")
    number, unit = match.groups()
    if unit is None and not bare and float(number) != 0:
        raise InputError(f"{value!r} needs a unit: one of {', '.join(units)}")
    if unit is not None and unit not in units:
        hint = f"the nearest is {nearest(unit, units)!r}" if units else "it takes none"
        raise InputError(f"{unit!r} in {value!r} is not a unit of {kind}; {hint}")
    result = float(Decimal(number) * Decimal(str(units[unit] if unit else 1)))
    if not math.isfinite(result):
        raise InputError(f"{value!r} is too large")
    return result


def seconds(value: object) -> float:
    """A time that is not negative. It needs its unit, since `5` could as well mean milliseconds."""
    result = _quantity(value, "a time", _TIME, bare=False)
    if result < 0:
        raise InputError(f"The time {value!r} is negative")
    return result


def hertz(value: object) -> float:
    return _quantity(value, "a frequency", _FREQUENCY)


def decibels(value: object) -> float:
    """A level. `none` or `-inf` is no source at all."""
    if str(value).strip().lower() in ("none", "off", "noise", "-inf"):
        return -math.inf
    return _quantity(value, "a level", {"dB": 1})


def decibels_a_second(value: object) -> float:
    return _quantity(value, "a ramp", {"dB/s": 1, "dB/ms": 1e3, "dB/min": 1 / 60})


def degrees(value: object) -> float:
    return _quantity(value, "an angle", {"deg": 1, "rad": 180 / math.pi})


def metres(value: object) -> float:
    return _quantity(value, "a length", {"m": 1, "cm": 1e-2, "mm": 1e-3})


def wavelengths(value: object) -> float:
    return _quantity(value, "a spacing", {"wavelengths": 1, "wavelength": 1, "λ": 1})


def number(value: object) -> float:
    return _quantity(value, "a number", {})


def whole_number(value: object) -> int:
    result = _quantity(value, "a whole number", {})
    if not result.is_integer():
        raise InputError(f"{value!r} is not a whole number")
    return int(result)


def show_time(time_s: float) -> str:
    """A time to four digits, in the largest unit that suits it."""
    unit = next((unit for unit in reversed(_TIME) if abs(time_s) >= _TIME[unit]), "s")
    return f"{time_s / _TIME[unit]:.4g} {unit}"
