"""What a model knows of its cell type: the newest curve, and anchors that are means of like check-ups.

This is the closed-form half of adapting.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from socft.errors import LogError
from socft.logs.run import Array, Run
from socft.soh.charges import LEAST_POINTS
from socft.soh.grouping import filled, members, shapes
from socft.soh.sweeps import Ladder, Readings, sweep_of

# Charges this far apart in SOH, relative rate and kelvin count as equally unlike.
UNLIKE = np.array([0.02, 0.08, 5.0])
# The newest curve is also kept as more resistance would lift it.
LIFTS_V = np.array([-0.04, -0.015, -0.005, 0, 0.005, 0.012, 0.025, 0.045, 0.07, 0.1, 0.14, 0.19])
UNLIFTED = 3
# A charge of this share of the capacity began at empty, so nothing lies below it.
FROM_EMPTY = 0.9


class Checkups(NamedTuple):
    """Labelled charges of one type, read on its ladder."""

    readings: Readings  # as an estimator gets them
    curves: Array  # their charge again, with the unsettled start of those that began at empty
    soh: Array
    cell: Array

    @classmethod
    def of(cls, runs: Sequence[Run], points: int, spaced_by: int | None = None) -> tuple[Ladder, Self]:
        """The ladder is fitted to the first `spaced_by` runs, or to all."""
        found = [(run, sweep) for run in runs if len((sweep := sweep_of(run)).charged) > 1]
        if not found:
            raise LogError("No charge holds its current for long enough to be read. Give longer charges.")
        ladder = Ladder.fit([sweep for _, sweep in found[:spaced_by]], points)
        readings, soh = ladder.read([sweep for _, sweep in found]), np.array([run.soh for run, _ in found])
        curves = readings.charge.copy()
        for number in np.flatnonzero(np.isnan(curves[:, 0]) & (readings.conditions[:, 3] > FROM_EMPTY * soh)):
            whole = ladder.read([sweep_of(found[number][0], settled=False)]).charge[0]
            first = np.isfinite(whole).argmax()
            curves[number] = np.r_[np.full(first, whole[first]), whole[first:]]
        cells = np.unique([run.cell for run, _ in found], return_inverse=True)[1]
        readable = np.isfinite(readings.charge).sum(axis=1) >= LEAST_POINTS
        if not readable.any():
            raise LogError(
                "The charges share no voltage range, so none can be compared. Give longer charges."
            )
        return ladder, cls(readings, curves, soh, cells).where(readable)

    def where(self, rows: Array) -> Self:
        return type(self)(self.readings.where(rows), self.curves[rows], self.soh[rows], self.cell[rows])


def tables(ladder: Ladder, checkups: Checkups, count: int) -> dict[str, Array]:
    """The buffers of a `fade` network. With fewer charges than `count`, the spare anchors have no share.

    - `curves`, `support` and `loads`, [count, intervals]: the charge in each interval of the ladder, the
      share of the anchor's charges that crossed it, and their `Readings.load`.
    - `places`, [count, 3]: SOH, temperature, and the share of all the charges.
    - `cells`, [count, count]: the chance that charges drawn from two anchors come from one cell.
    - `lifted`, [lifts, intervals]: the newest curve, under each of `LIFTS_V`.
    - `facts`: the newest SOH, the count of cells, the usual rate, and the polarisation at that rate.
    """
    measured, load, soh = np.diff(checkups.curves, axis=1), checkups.readings.load[:, 1:], checkups.soh
    seen = np.isfinite(measured)
    read = np.isfinite(checkups.readings.charge[:, 1:])
    rate = np.where(read, load, -1).max(axis=1)
    places = np.c_[soh, np.log1p(rate), checkups.readings.conditions[:, 0]]
    curves = np.maximum(filled(measured, places / UNLIKE), 0)
    groups = members(np.c_[places / UNLIKE, shapes(curves)], count)
    sizes = groups.sum(axis=1)
    weights = np.where(sizes[:, None] > 0, groups / np.maximum(sizes, 1)[:, None], 1 / len(soh))
    by_cell = weights @ (checkups.cell[:, None] == np.unique(checkups.cell))
    newness = (
        np.exp((soh - soh.max()) / 0.005 - (places[:, 1] / 0.1) ** 2 / 2) * seen.mean(axis=1) ** 4 + 1e-30
    )
    newness /= newness.sum()
    polarisation_V = ladder.volts_per_C * ladder.c_rate
    return {
        "ladder_V": ladder.voltage_V,
        "curves": weights @ curves,
        "support": weights @ seen,
        "loads": weights @ np.where(read | (np.cumsum(read, axis=1) > 0), load, rate[:, None]),
        "places": np.c_[weights @ places[:, [0, 2]], sizes / len(soh)],
        "cells": by_cell @ by_cell.T,
        "lifted": _lifted(ladder.voltage_V, newness @ curves),
        "facts": np.array([newness @ soh, by_cell.shape[1], ladder.c_rate, polarisation_V]),
    }


def _lifted(voltage_V: Array, curve: Array) -> Array:
    """Beyond the ladder, the curve is taken to die away."""
    ends = 0.04 * curve[[0, -1]] / np.diff(voltage_V)[[0, -1]]
    volts = np.r_[voltage_V[0] - 0.2, voltage_V[0] - 0.04, voltage_V, voltage_V[-1] + 0.05]
    charged = np.cumsum(np.r_[0, ends[0], 0.8 * ends[0], curve, ends[1]])
    return np.diff(np.interp(voltage_V - LIFTS_V[:, None], volts, charged), axis=1)
