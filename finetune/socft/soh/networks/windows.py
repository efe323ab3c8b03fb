"""Azkue's choice of voltage window: the one whose charge fades as the capacity does."""

from collections.abc import Sequence

import numpy as np

from socft.logs.run import Array, Run
from socft.soh.networks.sampling import families
from socft.soh.steps import Grid

WIDTH_V = 0.08
LEAST_SPANNING_SHARE = 0.5


def window_errors(grid: Grid, runs: Sequence[Run]) -> tuple[Array, Array]:
    """For the window that starts at each grid point: the point where it ends, and its error as an SOH.

    The error is the mean gap between the window's charge and the capacity, each over its value in the
    cell's first charge. It is infinite for a window that leaves the grid, or that too few charges span.
    """
    ends = np.abs(grid.voltage_V - (grid.voltage_V + WIDTH_V)[:, None]).argmin(axis=1)
    lives = [life for cells in families(runs) for life in cells]
    if len(runs) < 2 * len(lives):
        # With one check-up a cell, the best cell stands in for a new one.
        lives = [sorted(runs, key=lambda run: -(run.soh or 0))]
    gaps = np.concatenate([_gaps(grid, life, ends) for life in lives])
    spanned = np.isfinite(gaps)
    errors = np.nansum(gaps, axis=0) / np.maximum(spanned.sum(axis=0), 1)
    fits = (grid.voltage_V + 0.9 * WIDTH_V <= grid.voltage_V[-1]) & (
        spanned.mean(axis=0) >= LEAST_SPANNING_SHARE
    )
    return ends, np.where(fits, errors, np.inf)


def _gaps(grid: Grid, life: Sequence[Run], ends: Array) -> Array:
    curves = grid.read(life)
    charged = curves.charge[:, ends] - curves.charge
    first = np.isfinite(charged).argmax(axis=0)
    new = np.maximum(charged[first, np.arange(len(ends))], 1e-9)
    return np.abs(charged / new - curves.soh[:, None] / curves.soh[first])
