"""Fits a circuit to labelled runs: for given time constants, one smoothed, non-negative least squares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse

from socft.errors import LogError
from socft.logs.run import Array, Run
from socft.physics.circuit.thevenin import FIRST_PAIR, OCV_KNOTS, SHIFT, TABLE_KNOTS, Circuit, drives, hats

MOST_ROWS = 24_000
KNOT_SPACING_K = 12.0
MOST_TEMPERATURE_KNOTS = 6
LEAST_KNOT_SHARE = 0.015
TIME_CONSTANTS_S = (3.0, 8.0, 20.0, 50.0, 120.0, 300.0)
# The sets of time constants that are tried, for each number of pairs.
CANDIDATES: dict[int, Sequence[tuple[float, ...]]] = {
    1: [(8.0,), (20.0,), (50.0,), (120.0,)],
    2: [(8.0, 50.0), (8.0, 120.0), (20.0, 120.0), (20.0, 300.0)],
    3: [(3.0, 20.0, 120.0), (3.0, 20.0, 300.0), (8.0, 50.0, 300.0)],
}

# Penalties, beside a mean squared error in volts. They decide whatever the runs leave open.
OCV_BEND = 1e-7
ACROSS_SOC = 1e-3
ACROSS_TEMPERATURE = 1e-4
SHIFT_SIZE = 1e-3
RESISTANCE_SIZE = 1e-6
# The non-negative solver can then lower the voltage at a temperature too.
SHIFT_FLOOR_V = -1.0


def fit_circuit(runs: Sequence[Run], pairs: int) -> Circuit:
    """The circuit of `pairs` RC pairs that best gives the voltage of the usable rows."""
    rows = _Rows.of(runs)
    knots_C = _temperature_knots(rows.temperature_C)
    design = _design(rows, knots_C)
    gram = (design.T @ design).toarray() / len(rows.soc) + _penalty(rows.drive.shape[1], len(knots_C))
    moment = design.T @ rows.voltage_V / len(rows.soc)

    def equations(time_constants_s: tuple[float, ...]) -> tuple[Array, Array]:
        kept = _columns(time_constants_s, len(knots_C))
        return gram[np.ix_(kept, kept)], moment[kept]

    best = max(CANDIDATES[pairs], key=lambda candidate: _explained(*equations(candidate)))
    ocv_V, tables = _solve(*equations(best), len(knots_C))
    return Circuit(ocv_V, tables, knots_C, best)


@dataclass(frozen=True)
class _Rows:
    soc: Array
    temperature_C: Array
    voltage_V: Array
    drive: Array

    @classmethod
    def of(cls, runs: Sequence[Run]) -> "_Rows":
        """A random share of the usable rows: an even stride could fall in step with a periodic load."""
        labelled = [(run, run.soc) for run in runs if run.soc is not None and run.usable.any()]
        if not labelled:
            raise LogError("A circuit needs rows whose SOC is known, and these runs have none.")
        share = MOST_ROWS / sum(int(run.usable.sum()) for run, _ in labelled)
        rng = np.random.default_rng(0)
        parts = []
        for run, soc in labelled:
            table = np.column_stack([soc, run.temperature_C, run.voltage_V, drives(run, TIME_CONSTANTS_S)])
            parts.append(table[run.usable & (rng.random(len(run)) < share)])
        table = np.concatenate(parts)
        return cls(table[:, 0], table[:, 1], table[:, 2], table[:, 3:])


def _temperature_knots(temperature_C: Array) -> Array:
    """A cell that only warms itself gets one knot: its temperature would stand in for its SOC."""
    low, high = np.quantile(temperature_C, [0.02, 0.98])
    count = min(int((high - low) / KNOT_SPACING_K + 0.25) + 1, MOST_TEMPERATURE_KNOTS)
    if count == 1:
        return np.array([np.median(temperature_C)])
    # A knot with no rows near it would be set by the penalties; a straight line across it is better.
    nearest = np.rint((temperature_C.clip(low, high) - low) / (high - low) * (count - 1)).astype(int)
    return np.linspace(low, high, count)[np.bincount(nearest) >= LEAST_KNOT_SHARE * len(nearest)]


def _design(rows: _Rows, knots_C: Array) -> sparse.csr_array:
    by_soc = sparse.csr_array(hats(rows.soc, TABLE_KNOTS))
    grid = sparse.hstack([by_soc * weight[:, None] for weight in hats(rows.temperature_C, knots_C).T], "csr")
    grid.eliminate_zeros()
    tables = [grid * drive[:, None] for drive in rows.drive.T]
    return sparse.hstack([sparse.csr_array(hats(rows.soc, OCV_KNOTS)), *tables], "csr")


def _penalty(terms: int, temperatures: int) -> Array:
    slopes = np.diff(np.eye(len(OCV_KNOTS)), axis=0) / np.diff(OCV_KNOTS)[:, None]
    # A curve may turn sharply at its very ends.
    inner = OCV_KNOTS[1:-1]
    bends = np.diff(slopes, axis=0) * np.minimum(10 * np.minimum(inner, 1 - inner), 1)[:, None] ** 2
    along_soc = np.kron(np.eye(temperatures), np.diff(np.eye(len(TABLE_KNOTS)), axis=0))
    along_temperature = np.kron(np.diff(np.eye(temperatures), axis=0), np.eye(len(TABLE_KNOTS)))
    smooth = ACROSS_SOC * along_soc.T @ along_soc / temperatures
    smooth += ACROSS_TEMPERATURE * along_temperature.T @ along_temperature
    sizes = [SHIFT_SIZE if term == SHIFT else RESISTANCE_SIZE for term in range(terms)]
    tables = [smooth + size * np.eye(len(smooth)) / temperatures for size in sizes]
    return linalg.block_diag(OCV_BEND * (bends.T @ bends + 1e-3 * slopes.T @ slopes), *tables)


def _columns(time_constants_s: tuple[float, ...], temperatures: int) -> Array:
    """The unknowns of a circuit that has only these pairs."""
    terms = [*range(FIRST_PAIR), *(FIRST_PAIR + TIME_CONSTANTS_S.index(tau) for tau in time_constants_s)]
    size = temperatures * len(TABLE_KNOTS)
    tables = (len(OCV_KNOTS) + term * size + np.arange(size) for term in terms)
    return np.concatenate([np.arange(len(OCV_KNOTS)), *tables])


def _explained(gram: Array, moment: Array) -> float:
    return float(moment @ linalg.cho_solve(linalg.cho_factor(gram), moment))


def _solve(gram: Array, moment: Array, temperatures: int) -> tuple[Array, Array]:
    """The unknowns are the OCV's rises and the resistances, so that none may be negative."""
    knots = len(OCV_KNOTS)
    from_rises = linalg.block_diag(np.tri(knots), np.eye(len(gram) - knots))
    floor = np.zeros(len(gram))
    floor[knots : knots + temperatures * len(TABLE_KNOTS)] = SHIFT_FLOOR_V
    upper = linalg.cholesky(gram)
    target = linalg.solve_triangular(upper, moment - gram @ floor, trans="T")
    solution = floor + from_rises @ optimize.nnls(upper @ from_rises, target, maxiter=30 * len(gram))[0]
    return solution[:knots], solution[knots:].reshape(-1, temperatures, len(TABLE_KNOTS))
