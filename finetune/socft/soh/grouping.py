"""Sorts the charges of one cell type into small groups of like ones."""

import numpy as np

from socft.logs.run import Array

# Curves whose bins differ by this share count as unlike.
UNLIKE_SHAPE, SHAPE_BINS = 0.03, 8


def filled(increments: Array, places: Array) -> Array:
    """An interval that a charge did not cross is taken from the charges most like it that did."""
    seen, known = np.isfinite(increments), np.nan_to_num(increments)
    nearness = 1 / (0.1 + distances_to(places, places) ** 2) ** 2
    return np.where(seen, known, nearness @ known / np.maximum(nearness @ seen, 1e-30))


def shapes(increments: Array) -> Array:
    bins = np.array([part.sum(axis=1) for part in np.array_split(increments, SHAPE_BINS, axis=1)]).T
    return bins / (bins.mean() * SHAPE_BINS**0.5 + 1e-9) / UNLIKE_SHAPE


def members(places: Array, count: int) -> Array:
    """[count, charges]: which group each charge belongs to."""
    if len(places) <= count:
        return np.eye(count, len(places))
    nearest = distances_to(places, centres_of(places, count)).argmin(axis=0)
    return (nearest == np.arange(count)[:, None]).astype(float)


def centres_of(places: Array, count: int) -> Array:
    """K-means from farthest-point seeds, which needs no random numbers."""
    centres = places[[places[:, 0].argmax()]]
    nearest = np.full(len(places), np.inf)
    while len(centres) < count:
        nearest = np.minimum(nearest, distances_to(places, centres[-1:])[0])
        centres = np.r_[centres, places[[nearest.argmax()]]]
    for _ in range(3):
        members = distances_to(places, centres).argmin(axis=0) == np.arange(count)[:, None]
        centres = (members @ places + centres) / (members.sum(axis=1, keepdims=True) + 1)
    return centres


def distances_to(places: Array, centres: Array) -> Array:
    return np.linalg.norm(places - centres[:, None], axis=2)
