"""Summarise the aged charges of one cell type as the reference curves of a `matcher` network."""

import numpy as np

from socft.logs.run import Array
from socft.soh.grouping import centres_of, distances_to
from socft.soh.steps import Curves, local_fit

# Charges this far apart in SOH, log rate and kelvin count as equally unlike.
NEIGHBOURHOOD = np.array([0.03, 0.15, 8.0])


def references(curves: Curves, count: int) -> tuple[Array, Array]:
    """Reference curves, [count, points - 1, 4 + MODES], and where each one stands, [count, 6].

    For each interval of the grid: its charge, the change of that with SOH, its scatter, the share of nearby
    charges that cross it, and the main modes of what SOH does not explain.
    For each reference: SOH, rate, temperature, fade since new, the scatter of SOH, and the count of charges.
    """
    places = np.c_[curves.soh, np.log(curves.c_rate), curves.temperature_C] / NEIGHBOURHOOD
    weights = _nearness(places, centres_of(places, count))
    charges = weights.sum(axis=1)
    weights /= charges[:, None]
    soh = weights @ curves.soh
    offsets = curves.soh - soh[:, None]
    increments = np.diff(curves.charge, axis=1)
    tables = np.array([local_fit(increments, *near) for near in zip(weights, offsets, strict=True)])
    spread = np.sqrt((weights * offsets**2).sum(axis=1))
    conditions = weights @ curves.c_rate, weights @ curves.temperature_C
    return tables, np.c_[soh, *conditions, curves.soh.max() - soh, spread, charges]


def _nearness(places: Array, centres: Array) -> Array:
    """Kernel weights, widened where check-ups are sparse. A floor fills voltages that no neighbour has."""
    distances = distances_to(places, centres)
    third = np.sort(distances, axis=1)[:, [min(2, len(places) - 1)]]
    scaled = distances / np.maximum(0.7 * third, 1.0)
    return np.exp(-(scaled**2) / 2) + 1e-3 / (1 + scaled**4)
