"""Pools each charge's estimate with the earlier ones, by a Kalman filter on SOH and its rate of fade."""

import numpy as np
import polars as pl

NORMAL_90 = 1.645
# Standard deviations for one cycle: a cell's first rate of fade, its drift, and the recovery after a rest.
FADE, FADE_DRIFT, WOBBLE = 2e-3, 1e-4, 1e-3
# Much of an error is the cell's own difference from its type, which no number of charges averages away.
LASTING_SHARE = 0.8


def pooled(charges: pl.DataFrame) -> pl.DataFrame:
    """No row depends on a later one. Without a cycle count, each charge counts as one cycle."""
    cycles = charges["cycle"].diff().fill_null(1.0).to_numpy()
    errors = ((charges["soh_high"] - charges["soh_low"]) / (2 * NORMAL_90)).to_numpy()
    state, covariance, lasting = np.zeros(2), np.diag([1e4, FADE**2]), 0.0
    values, half_widths = np.zeros((2, len(charges)))
    for row, (measured, error, passed) in enumerate(zip(charges["soh"], errors, cycles, strict=True)):
        passed = passed if passed >= 0 else 1.0  # a counter that restarts says nothing
        move = np.array([[1, passed], [0, 1]])
        drift = FADE_DRIFT**2 * np.array([[passed**3 / 3, passed**2 / 2], [passed**2 / 2, passed]])
        state = move @ state
        covariance = move @ covariance @ move.T + drift + np.diag([WOBBLE**2 * passed, 0])
        gain = covariance[0] / (covariance[0, 0] + (1 - LASTING_SHARE**2) * error**2)
        state = state + gain * (measured - state[0])
        covariance = covariance - np.outer(gain, covariance[0])
        lasting += gain[0] * (LASTING_SHARE * error - lasting)
        values[row], half_widths[row] = state[0], NORMAL_90 * np.sqrt(covariance[0, 0] + lasting**2)
    return charges.with_columns(soh=values, soh_low=values - half_widths, soh_high=values + half_widths)
