"""A log's temperature: from its best working sensor, or failing that from its name."""

import re
from pathlib import Path

import numpy as np

from socft.logs.formats.columns import Column
from socft.logs.formats.vocabulary import UNITS, Unit
from socft.logs.run import Array

ROOM_C = 25.0
POSSIBLE_C = (-60.0, 150.0)
_SPIKE_K = 15.0
_BMS_FLOOR_C = -40.0
_CELSIUS, _KELVIN, _ = UNITS["temperature"]
_IN_NAME = re.compile(
    r"(?P<lead>^|[^A-Za-z0-9.,]|(?<=[A-Za-z0-9])-)(?P<minus>-|[nNm]|minus|neg)?(?P<value>\d\d?)"
    r"(?P<unit> ?°C?|_?[dD]eg(?:rees?)?_?C?|dC|oC|C)(?![A-Za-z0-9])"
)


def sensor_unit(column: Column, values: Array) -> Unit | None:
    """The unit of a column's readings, or None if no sensor was connected to it."""
    sample = values[:: len(values) // 10_000 + 1]
    known = sample[np.isfinite(sample)] if np.isfinite(sample).any() else values[np.isfinite(values)]
    if not len(known):
        return None
    typical = float(np.median(known))
    unit = column.unit or (_KELVIN if 220 < typical < 370 else _CELSIUS)
    # Cyclers write 0 for an open input. In our own names and those of BDF it is a chamber at 0 °C.
    meant = column.plain or column.named_by_user or re.search("degC|celsius", column.name)
    if not known.any() and not meant:
        return None
    return unit if POSSIBLE_C[0] < typical * unit.scale + unit.offset < POSSIBLE_C[1] else None


def faulty(temperature_C: Array, causal: bool) -> Array:
    """Readings that are missing, impossible, or a lone spike."""
    bad = ~((temperature_C > POSSIBLE_C[0]) & (temperature_C < POSSIBLE_C[1]))
    # A BMS sends the bottom of its range until a sensor has answered.
    if (floor := temperature_C == _BMS_FLOOR_C).any() and not (
        np.abs(temperature_C[~floor] - _BMS_FLOOR_C) < 15
    ).any():
        bad |= floor & ~floor.all()
    if not causal and not np.ptp(temperature_C) <= _SPIKE_K:
        bad[spikes(temperature_C, _SPIKE_K)] = True
    return bad


def spikes(values: Array, least: float) -> Array:
    """The rows that leap by more than `least` and come straight back."""
    steps = np.diff(values)
    rows = np.flatnonzero(np.abs(steps[:-1], out=steps[:-1]) > least) + 1
    return rows[np.abs(values[rows + 1] - values[rows - 1]) < 0.2 * steps[rows - 1]]


def stated_in_name(path: Path) -> tuple[float, str] | None:
    """A temperature such as 0C or n10degC in the name of a file or its folder, and the text that gives it."""
    for name, needs_degrees in ((path.name, False), (path.absolute().parent.name, True)):
        found = {
            temperature: match[0].strip("_ ")
            for match in _IN_NAME.finditer(name)
            if (temperature := _temperature(match, needs_degrees)) is not None
        }
        if len(found) == 1:
            return found.popitem()
    return None


def _temperature(match: re.Match[str], needs_degrees: bool) -> float | None:
    value = float(match["value"])
    leading_dash = match["lead"] == "-" and match.start() == 0
    negative = bool(match["minus"]) or leading_dash
    if match["lead"] == "-" and not negative and 0 < value <= 20:
        return None  # the dash of cell-10C could be a minus or a hyphen
    if match["unit"] == "C" and (needs_degrees or (0 < value < 10 and not negative)):
        return None  # 1C and 2C are rates
    if value > 70:
        return None
    return -value if negative else value
