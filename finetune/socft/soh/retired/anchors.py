"""Summarise the aged charges of one cell type as anchors: the means of small groups of like charges.

This is the closed-form half of adapting a `kriging` network.
"""

import numpy as np

from socft.logs.run import Array
from socft.soh import grouping
from socft.soh.charges import LEAST_POINTS
from socft.soh.steps import Curves

# Charges this far apart in SOH, log rate and kelvin count as equally unlike.
UNLIKE = np.array([0.02, 0.08, 5.0])


def anchors(curves: Curves, count: int) -> dict[str, Array]:
    """The tables of a `kriging` network. With fewer charges than `count`, the spare anchors have no share.

    - `mean` and `jitter`, [intervals]: the charge in each interval of the grid, and its noise between cycles.
    - `deviations` and `support`, [count, intervals]: from that mean, and the share of charges that cross it.
    - `places`, [count, 4]: SOH, log rate, temperature, and the share of all the charges.
    - `cells`, [count, count]: the chance that charges drawn from two anchors come from one cell.
    - `facts`: the count of cells, the count of charges, and the noise of SOH between cycles.
    """
    readable = np.isfinite(curves.charge).sum(axis=1) >= LEAST_POINTS
    curves = curves.where(readable) if readable.any() else curves
    measured = np.diff(curves.charge, axis=1)
    places = np.c_[curves.soh, np.log(curves.c_rate), curves.temperature_C]
    increments = grouping.filled(measured, places / UNLIKE)
    members = grouping.members(np.c_[places / UNLIKE, grouping.shapes(increments)], count)
    sizes = members.sum(axis=1)
    weights = np.where(sizes[:, None] > 0, members / np.maximum(sizes, 1)[:, None], 1 / len(places))
    mean = np.maximum(increments.mean(axis=0), 0)
    by_cell = weights @ (curves.cell[:, None] == np.unique(curves.cell))
    jitter = _jitter(np.c_[measured, curves.soh], curves.cell)
    return {
        "mean": mean,
        "jitter": jitter[:-1],
        "deviations": weights @ increments - mean,
        "support": weights @ np.isfinite(measured),
        "places": np.c_[weights @ places, sizes / len(places)],
        "cells": by_cell @ by_cell.T,
        "facts": np.array([by_cell.shape[1], len(places), jitter[-1]]),
    }


def _jitter(columns: Array, cell: Array) -> Array:
    """The typical gap between a charge and the mean of the two beside it, or zero where there is none."""
    bends = np.abs(np.diff(columns, 2, axis=0))[cell[2:] == cell[:-2]] / 2
    return np.nansum(bends, axis=0) / np.maximum(np.isfinite(bends).sum(axis=0), 1)
