"""The open-circuit curves from which a fit may start."""

from functools import cache
from typing import NamedTuple

import numpy as np

from socft.logs.run import Array
from socft.physics.cells.electrodes import random_open_circuit_V
from socft.physics.cells.fleet import random_chemistry
from socft.physics.cells.knowledge import NAMES, Knowledge
from socft.physics.cells.samples import Sample
from socft.physics.cells.virtual_cell import SOC_GRID

CURVES = 200
# Near empty, a point of SOC is a tenth of a volt, and a cell may take an hour to recover from its load.
NEARLY_EMPTY = 0.12
NEARLY_EMPTY_WEIGHT = 0.12


class Curve(NamedTuple):
    chemistry: str
    volts: Array
    lower_V: float
    upper_V: float


def closest_curves(sample: Sample, count: int, known: Knowledge) -> list[Curve]:
    """Those that leave the least once a linear circuit has taken what it can."""
    logged = zip(known.curves_V, known.curve_facts.tolist(), strict=True)
    curves = _curves() + [Curve(NAMES[int(name)], volts, *limits_V) for volts, (name, *limits_V) in logged]
    surface, currents, weight = _circuit(sample)
    left_V = sample.voltage_V - np.stack([np.interp(surface, SOC_GRID, curve.volts) for curve in curves])
    design, left_V = currents * weight[:, None], left_V.T * weight[:, None]
    resistances = np.linalg.solve(design.T @ design + 1e-3 * len(design) * np.eye(8), design.T @ left_V)
    errors_V = np.abs(left_V - design @ resistances).mean(axis=0)
    return [curves[index] for index in errors_V.argsort()[:count]]


def bent(curve: Curve, sample: Sample) -> Curve:
    """For a chemistry that no virtual cell has, such as lead-acid: the closest curve, bent to the logs."""
    (soc, currents, _), voltage_V = _circuit(sample), sample.voltage_V
    knots = np.unique(np.quantile(soc, np.linspace(0, 1, 9)))
    design = np.c_[np.stack([np.interp(soc, knots, unit) for unit in np.eye(len(knots))], 1), currents]
    ridge = np.diag(np.r_[np.zeros(len(knots)), np.full(currents.shape[1], 1e-3 * len(soc))] + 1e-6)
    left_V = voltage_V - np.interp(soc, SOC_GRID, curve.volts)
    bends_V = np.linalg.solve(design.T @ design + ridge, design.T @ left_V)[: len(knots)]
    volts = np.maximum.accumulate(curve.volts + np.interp(SOC_GRID, knots, bends_V))
    return Curve(
        curve.chemistry, volts, float(voltage_V.min()), float(np.interp(1.0, SOC_GRID, volts)) + 0.02
    )


def _circuit(sample: Sample) -> tuple[Array, Array, Array]:
    """The SOC at the particles' surface, the currents of a linear circuit, and how much each row counts."""
    load = sample.load
    surface = load.soc[0] + 0.04 * load.lagged[3, 0]
    cold = np.exp((25 - load.temperature_C[0]) / 25)
    currents = np.vstack([load.rate, load.lagged[1:4, 0]])
    weight = np.where(surface > NEARLY_EMPTY, 1, NEARLY_EMPTY_WEIGHT) / cold
    return surface, np.vstack([currents, currents * cold]).T, weight


@cache
def _curves() -> list[Curve]:
    rng = np.random.default_rng(0)
    chemistries = [random_chemistry(rng) for _ in range(CURVES)]
    return [Curve(chemistry, *random_open_circuit_V(chemistry, SOC_GRID, rng)) for chemistry in chemistries]
