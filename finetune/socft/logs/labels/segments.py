"""Cutting a long labelled log into runs that can be held out: each a discharge, with its charge and rests."""

from itertools import pairwise

import numpy as np

from socft.logs.run import Array

# Braking never gives back this much SOC, so a rise of this size is a charge.
_SWING = 0.15
_RESTING = 0.001


def run_slices(soc: Array) -> list[slice]:
    turns = _turning_points(soc)
    # A log that starts with a charge is taken to go charge, rest, drive; others to go rest, drive, charge.
    charges_first = len(turns) > 1 and soc[turns[1]] > soc[turns[0]]
    # Each cut needs a whole swing down on both sides of it.
    cuts = [_cut(soc, turns, k, charges_first) for k in range(2, len(turns) - (2 if charges_first else 1), 2)]
    return [slice(start, end) for start, end in pairwise([0, *cuts, len(soc)]) if end > start]


def _cut(soc: Array, turns: list[int], k: int, charges_first: bool) -> int:
    if charges_first:
        # The rest after a discharge belongs to it.
        ahead = soc[turns[k] : turns[k + 1] + 1]
        return turns[k] + int(np.argmax(ahead > ahead[0] + _RESTING))
    around = soc[turns[k - 1] : turns[k + 1]]
    return turns[k - 1] + int(np.argmax(around >= around.max() - _RESTING / 4))


def _turning_points(soc: Array) -> list[int]:
    """The rows of the highs and lows, in turn, that are a swing apart."""
    # Most rows lie within a hair of the one before, and can be skipped.
    levels = np.round(soc / _RESTING)
    rows = np.unique(np.concatenate([[0, len(soc) - 1], np.flatnonzero(np.diff(levels)) + 1])).tolist()
    turns: list[int] = []
    low = high = 0
    rising: bool | None = None
    for row, value in zip(rows, soc[rows].tolist(), strict=True):
        low, high = row if value < soc[low] else low, row if value > soc[high] else high
        if rising is not True and value > soc[low] + _SWING:
            turns.append(low)
            rising, high = True, row
        elif rising is not False and value < soc[high] - _SWING:
            turns.append(high)
            rising, low = False, row
    return [*turns, high if rising else low]
