"""Summarise the aged charges of one cell type as anchors: the means of small groups of like charges.

This is the closed-form half of adapting a `kriging` network.
"""

import numpy as np

from socft.logs.run import Array
from socft.soh.references import LEAST_POINTS, Curves, centres_of, distances_to

# Charges this far apart in SOH, log rate and kelvin count as equally unlike.
UNLIKE = np.array([0.02, 0.08, 5.0])
UNLIKE_SHAPE, SHAPE_BINS = 0.03, 8  # and so do curves whose bins differ by this share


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
    increments = _filled(measured, places / UNLIKE)
    members = _members(np.c_[places / UNLIKE, _shapes(increments) / UNLIKE_SHAPE], count)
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


def _filled(increments: Array, places: Array) -> Array:
    """An interval that a charge did not cross is taken from the charges most like it that did."""
    seen, known = np.isfinite(increments), np.nan_to_num(increments)
    nearness = 1 / (0.1 + distances_to(places, places) ** 2) ** 2
    return np.where(seen, known, nearness @ known / np.maximum(nearness @ seen, 1e-30))


def _shapes(increments: Array) -> Array:
    bins = np.array([part.sum(axis=1) for part in np.array_split(increments, SHAPE_BINS, axis=1)]).T
    return bins / (bins.mean() * SHAPE_BINS**0.5 + 1e-9)


def _members(places: Array, count: int) -> Array:
    """[count, charges]: which anchor each charge belongs to."""
    if len(places) <= count:
        return np.eye(count, len(places))
    nearest = distances_to(places, centres_of(places, count)).argmin(axis=0)
    return (nearest == np.arange(count)[:, None]).astype(float)


def _jitter(columns: Array, cell: Array) -> Array:
    """The typical gap between a charge and the mean of the two beside it, or zero where there is none."""
    bends = np.abs(np.diff(columns, 2, axis=0))[cell[2:] == cell[:-2]] / 2
    return np.nansum(bends, axis=0) / np.maximum(np.isfinite(bends).sum(axis=0), 1)
