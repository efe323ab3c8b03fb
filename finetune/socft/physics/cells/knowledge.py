"""What a model knows of cells, and passes on to the next adaptation: a population, and perhaps one cell."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from socft.logs.run import Array
from socft.physics.cells.electrodes import CHEMISTRIES
from socft.physics.cells.fleet import leaning
from socft.physics.cells.virtual_cell import CORRECTION_SOC, DRAWS, SOC_GRID, TRAITS, Cells

NAMES = list(CHEMISTRIES)
# Before any measured cell is seen: cells lose more in the cold than the fleet's do, so these traits lean by
# so many standard deviations. An LFP cell's curve does not shift with the cold.
LEAN = 0.3
SLOWER_IN_THE_COLD, EMPTIER_IN_THE_COLD = ("diffusion_K", "creep_K"), ("cold_shift", "cold_stretch")
ASSUMPTION_WEIGHT = 2.0  # the assumed centre counts as this many measured cells
OTHER_FAMILY = 0.2  # what a cell with a plateau says about those without, and the reverse
UNIT_SPREAD = 0.12  # between two cells of one type, as a share of the spread between types
# A fit's prior, in the fleet's standard deviations. Measured curves have features that no blend of electrodes
# has. Unless the curve is free to follow them, they are explained by wild kinetics and temperature laws.
TRAIT_SPREAD, LAW_SPREAD, CURVE_SPREAD = 0.8, 0.65, 2.4
SPREADS = np.r_[
    [LAW_SPREAD if name.endswith("_K") or name in EMPTIER_IN_THE_COLD else TRAIT_SPREAD for name in TRAITS],
    np.full(DRAWS - len(TRAITS) - len(CORRECTION_SOC), TRAIT_SPREAD),
    np.full(len(CORRECTION_SOC), CURVE_SPREAD),
]


class Fit(NamedTuple):
    """A posterior over the draws of one virtual cell."""

    chemistry: str
    curve_V: Array
    limits_V: tuple[float, float]
    draws: Array
    covariance: Array


class Knowledge(NamedTuple):
    """Plain arrays, so that they travel with the weights. A chemistry is its place in `NAMES`."""

    centres: Array  # [chemistries, DRAWS]: the typical cell of each
    curves_V: Array  # [measured cells, SOC_GRID]
    curve_facts: Array  # [measured cells, 3]: the chemistry and the voltage limits
    cell_facts: Array  # the same of its own cell, or zeros
    cell_curve_V: Array
    cell_draws: Array
    cell_covariance: Array

    @classmethod
    def assumed(cls, curves: int = 0) -> "Knowledge":
        centres = np.array([leaning(name) for name in NAMES])
        for name in (*SLOWER_IN_THE_COLD, *EMPTIER_IN_THE_COLD):
            leans = [name in SLOWER_IN_THE_COLD or chemistry != "LFP" for chemistry in NAMES]
            centres[leans, list(TRAITS).index(name)] += LEAN
        shapes: tuple[int | tuple[int, int], ...] = (
            (curves, len(SOC_GRID)),
            (curves, 3),
            3,
            len(SOC_GRID),
            DRAWS,
            (DRAWS, DRAWS),
        )
        return cls(centres, *(np.zeros(shape) for shape in shapes))

    def centre(self, chemistry: str) -> Array:
        return self.centres[NAMES.index(chemistry)].astype(float)

    @property
    def cell(self) -> Fit | None:
        """As a prior for another cell of the same type."""
        chemistry, lower_V, upper_V = self.cell_facts.tolist()
        if not upper_V:
            return None
        covariance = self.cell_covariance + UNIT_SPREAD**2 * np.eye(DRAWS)
        draws = self.cell_draws.astype(float)
        return Fit(NAMES[int(chemistry)], self.cell_curve_V, (lower_V, upper_V), draws, covariance)

    def with_cell(self, fit: Fit) -> "Knowledge":
        own = np.array([NAMES.index(fit.chemistry), *fit.limits_V]), fit.curve_V, fit.draws, fit.covariance
        return Knowledge(*self[:3], *own)

    def without_cell(self) -> "Knowledge":
        return Knowledge(*self[:3], *map(np.zeros_like, self[3:]))

    def without_curves(self) -> "Knowledge":
        return self._replace(curves_V=self.curves_V[:0], curve_facts=self.curve_facts[:0])

    def with_population(self, fits: Sequence[Fit]) -> "Knowledge":
        """Each centre moves towards these cells, in each trait as far as their runs showed it."""
        if not fits:
            return self
        moves = np.array([fit.draws - self.centre(fit.chemistry) for fit in fits])
        shown = np.array([1 - np.diag(fit.covariance) / SPREADS**2 for fit in fits]).clip(0, 1)
        alike = np.array([[(name == "LFP") == (fit.chemistry == "LFP") for fit in fits] for name in NAMES])
        weights = np.where(alike, 1, OTHER_FAMILY)
        shifts = weights @ moves / (weights @ shown + ASSUMPTION_WEIGHT)
        shifts[:, -len(CORRECTION_SOC) :] = 0  # each corrects a curve of its own
        curves_V = [Cells.from_draws(fit.draws[None], fit.curve_V).open_circuit_V[0] for fit in fits]
        facts = [(NAMES.index(fit.chemistry), *fit.limits_V) for fit in fits]
        return self._replace(
            centres=self.centres + shifts,
            curves_V=np.vstack([self.curves_V, curves_V]),
            curve_facts=np.vstack([self.curve_facts, facts]),
        )
