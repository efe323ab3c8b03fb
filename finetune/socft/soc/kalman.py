"""Khanum's extended Kalman filter on a two-RC circuit, made to start cold.

Charge is counted at every row, and the filter corrects on the means of the rows since its last correction.
Besides the SOC and the two pairs, it tracks how wrong the circuit is, so that a resistance fitted at another
temperature is not read as SOC. Several filters start from different SOCs and are weighed by their likelihood,
because a single one can stay on the wrong side of a plateau.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from socft.logs.run import GAP_S, Array, Run
from socft.physics.circuit.fitting import fit_circuit
from socft.physics.circuit.thevenin import (
    FIRST_PAIR,
    OCV_KNOTS,
    OHMIC,
    SHIFT,
    TABLE_KNOTS,
    Circuit,
    drives,
    hats,
    resistance_factor,
)

CORRECT_EVERY_S = 20.0
EAGER_S = 10.0  # after a start, it corrects every second for this long
FILTERS = 5

# The state. A pair's entry is the C-rate it held at the start, which decays. The last three are the errors of
# the fast and the slow overpotential and of the voltage, each in its own standard deviations.
SOC, FAST_PAIR, SLOW_PAIR, FAST_ERROR, SLOW_ERROR, VOLTAGE_ERROR = range(6)
START_DEVIATIONS = np.array([0.25, 1.0, 0.25, 1.0, 1.0, 1.0])

# Standard deviations and memories, tuned on validation runs of four cells.
# Each `_PER_K` is added for a kelvin beyond the temperatures that were fitted.
SOC_DRIFT_PER_ROOT_HOUR = 0.0075
FAST_SHARE, SLOW_SHARE, SHARE_PER_K, SHARE_MEMORY_S = 0.12, 0.7, 0.015, 15_000.0
ERROR_V, ERROR_V_PER_K, ERROR_SHARE, ERROR_MEMORY_SOC = 0.003, 0.00012, 0.12, 0.3
NOISE_V, NOISE_SHARE, NOISE_SOC = 0.025, 0.12, 0.005
LEAST_SECANT_SOC = 0.03
# Successive innovations are far from independent, so each counts for less than a whole observation.
LIKELIHOOD_WEIGHT = 0.2
INNOVATION_MEMORY = 0.9
LOADED_C_RATE = 0.2
DISTURBED = 0.01  # the chance that charge passed in a sleep

_Memory = tuple[float, float]  # an SOC and its variance


@dataclass(frozen=True, eq=False)
class KalmanFilter:
    """Estimates the SOC of a run, causally. It needs no initial SOC, and takes one only as a guess."""

    circuit: Circuit
    usual_c_rate: float  # the best guess at the load before a cold start
    adaptive: bool = False
    initial_soc: float | None = None

    def __call__(self, run: Run) -> Array:
        """It remembers over a sleep. After a gap under load, it starts cold."""
        bounds, quiet = (
            [0, *np.flatnonzero(run.step_s > GAP_S), len(run)],
            np.abs(run.c_rate) < LOADED_C_RATE / 2,
        )
        parts: list[Array] = []
        memory: _Memory | None = None
        for start, end in pairwise(bounds):
            slept = memory if quiet[start - 1] or quiet[start] else None
            soc, memory = self._follow(
                run.rows(slice(start, end)), None if start else self.initial_soc, slept
            )
            parts.append(soc)
        return np.concatenate(parts)

    def _follow(self, run: Run, guess: float | None, memory: _Memory | None) -> tuple[Array, _Memory]:
        charge = run.charged_Ah() / run.capacity_Ah
        ends = _correction_rows(run.time_s)
        intervals = _Intervals(self.circuit, run, charge, ends)
        loaded = min(1.0, abs(run.c_rate[0]) / LOADED_C_RATE)
        starts = (np.arange(FILTERS) + 0.5) / FILTERS if guess is None else [guess]
        bank = _Bank(np.array(starts), loaded * self.usual_c_rate, self.usual_c_rate, self.adaptive)
        if memory:
            bank.remember(memory)
        offsets = bank.follow(intervals) - intervals.charge
        latest = np.searchsorted(ends, np.arange(len(run)), side="right") - 1
        soc = np.clip(offsets[latest] + charge, 0.0, 1.0)
        return soc, (float(soc[-1]), bank.variance)


def fit_ekf(runs: Sequence[Run]) -> KalmanFilter:
    circuit = fit_circuit(runs, pairs=2)
    return KalmanFilter(circuit, float(np.concatenate([run.c_rate[run.usable] for run in runs]).mean()))


def fit_adaptive_ekf(runs: Sequence[Run]) -> KalmanFilter:
    """The process noise of the SOC and the pairs follows the innovations: Q = K · mean(e²) · Kᵀ."""
    return replace(fit_ekf(runs), adaptive=True)


def _correction_rows(time_s: Array) -> Array:
    """The first row of each of the first seconds, then of each interval."""
    elapsed_s = time_s - time_s[0]
    slot_s = np.where(elapsed_s < EAGER_S, 1.0, CORRECT_EVERY_S)
    slots = np.maximum.accumulate(elapsed_s // slot_s * slot_s)
    return np.flatnonzero(np.diff(slots, prepend=-1))


class _Intervals:
    """Everything about each correction that does not depend on the state, as curves over SOC where it can."""

    def __init__(self, circuit: Circuit, run: Run, charge: Array, ends: Array) -> None:
        starts = np.r_[0, ends[:-1] + 1]

        def mean(values: Array) -> Array:
            return (np.add.reduceat(values[: ends[-1] + 1], starts).T / (ends - starts + 1)).T

        temperature_C, knots_C = mean(run.temperature_C), circuit.temperature_knots_C
        tables = circuit.tables_at(temperature_C)
        terms_V = tables * mean(drives(run, circuit.time_constants_s))[:, :, None]
        self.charge = mean(charge)
        self.fast_V, self.slow_V = terms_V[:, OHMIC:-1].sum(axis=1), terms_V[:, -1]
        beyond_ocv_V = (terms_V[:, SHIFT] + self.fast_V + self.slow_V) @ hats(OCV_KNOTS, TABLE_KNOTS).T
        self.excess_V = circuit.ocv_V + beyond_ocv_V - mean(run.voltage_V)[:, None]
        self.pair_V = tables[:, FIRST_PAIR:] * resistance_factor(temperature_C)[:, None, None]
        self.outside_K = np.abs(temperature_C - np.clip(temperature_C, knots_C[0], knots_C[-1]))
        self._set_transitions(mean(run.time_s - run.time_s[0]), circuit.time_constants_s)

    def _set_transitions(self, time_s: Array, time_constants_s: tuple[float, ...]) -> None:
        step_s = np.diff(time_s, prepend=0.0)
        self.counted = np.diff(self.charge, prepend=0.0)
        memories_s = np.array([np.inf, *time_constants_s, SHARE_MEMORY_S, SHARE_MEMORY_S])
        self.kept = np.exp(
            -np.column_stack([step_s[:, None] / memories_s, abs(self.counted) / ERROR_MEMORY_SOC])
        )
        self.added_variance = 1 - self.kept**2
        self.added_variance[:, SOC] = SOC_DRIFT_PER_ROOT_HOUR**2 * step_s / 3600
        self.added_variance[:, FAST_PAIR:FAST_ERROR] = 0.0


class _Bank:
    """Filters that start from different SOCs, and run side by side."""

    def __init__(self, soc: Array, fast_c_rate: float, slow_c_rate: float, adaptive: bool) -> None:
        self.adaptive = adaptive
        self.state = np.zeros((len(soc), len(START_DEVIATIONS)))
        self.state[:, SOC] = soc
        self.state[:, FAST_PAIR:FAST_ERROR] = fast_c_rate, slow_c_rate
        self.covariance = np.tile(np.diag(START_DEVIATIONS**2), (len(soc), 1, 1))
        self.variances = np.einsum("fii->fi", self.covariance)  # a view
        self.slopes = np.zeros_like(self.state)
        self.mean_square_V2 = np.zeros(len(soc))
        self.doubt, self.variance = (
            np.zeros(len(soc)),
            0.0,
        )  # the log odds against each; of the SOC at the end

    def remember(self, memory: _Memory) -> None:
        """The middle filter takes the SOC from before a sleep. It is believed until another does better."""
        middle = len(self.state) // 2
        self.state[middle, SOC], self.variances[middle, SOC] = memory
        self.doubt = np.where(np.arange(len(self.state)) == middle, 0, -np.log(DISTURBED / len(self.state)))

    def follow(self, intervals: _Intervals) -> Array:
        """The SOC in the middle of each interval, given the rows up to its end."""
        soc, innovation_V, variance_V2 = np.empty((3, len(intervals.charge), len(self.state)))
        for index in range(len(soc)):
            self._predict(intervals, index)
            innovation_V[index], variance_V2[index] = self._correct(*self._linearise(intervals, index))
            soc[index] = self.state[:, SOC]
        surprise = self.doubt + (
            LIKELIHOOD_WEIGHT / 2 * np.cumsum(innovation_V**2 / variance_V2 + np.log(variance_V2), axis=0)
        )
        weights = np.exp(surprise.min(axis=1, keepdims=True) - surprise)
        self.variance = float(self.variances[weights[-1].argmax(), SOC])
        return np.average(soc, axis=1, weights=weights)

    def _predict(self, intervals: _Intervals, index: int) -> None:
        kept = intervals.kept[index]
        self.state *= kept
        self.state[:, SOC] += intervals.counted[index]
        self.covariance *= kept[:, None] * kept
        self.variances += intervals.added_variance[index]

    def _linearise(self, intervals: _Intervals, index: int) -> tuple[Array, Array]:
        """Set the slopes of the voltage, and give the innovation and the variance of its noise.

        The slope in SOC is a secant as wide as the doubt about it: a tangent on a plateau says too little.
        """
        soc, slopes, outside_K = self.state[:, SOC], self.slopes, intervals.outside_K[index]
        width = np.maximum(np.sqrt(self.variances[:, SOC]), LEAST_SECANT_SOC)
        points = np.array([soc - width, soc, soc + width]).clip(0.0, 1.0)
        below_V, excess_V, above_V = np.interp(points, OCV_KNOTS, intervals.excess_V[index])
        fast_V = np.interp(soc, TABLE_KNOTS, intervals.fast_V[index])
        slow_V = np.interp(soc, TABLE_KNOTS, intervals.slow_V[index])
        slopes[:, SOC] = (above_V - below_V) / np.maximum(points[2] - points[0], 1e-3)
        slopes[:, FAST_PAIR] = np.interp(soc, TABLE_KNOTS, intervals.pair_V[index, 0])
        slopes[:, SLOW_PAIR] = np.interp(soc, TABLE_KNOTS, intervals.pair_V[index, 1])
        slopes[:, FAST_ERROR] = (FAST_SHARE + SHARE_PER_K * outside_K) * fast_V
        slopes[:, SLOW_ERROR] = (SLOW_SHARE + SHARE_PER_K * outside_K) * slow_V
        slopes[:, VOLTAGE_ERROR] = ERROR_V + ERROR_V_PER_K * outside_K + ERROR_SHARE * abs(slow_V)
        innovation_V = -excess_V - np.vecdot(slopes[:, FAST_PAIR:], self.state[:, FAST_PAIR:])
        return innovation_V, NOISE_V**2 + (NOISE_SHARE * fast_V) ** 2 + (NOISE_SOC * slopes[:, SOC]) ** 2

    def _correct(self, innovation_V: Array, noise_V2: Array) -> tuple[Array, Array]:
        cross = np.vecdot(self.covariance, self.slopes[:, None])
        variance_V2 = noise_V2 + np.vecdot(cross, self.slopes)
        gain = cross / variance_V2[:, None]
        self.state += gain * innovation_V[:, None]
        self.state[:, SOC] = self.state[:, SOC].clip(0.0, 1.0)
        self.covariance -= gain[:, :, None] * cross[:, None]
        if self.adaptive:
            self._adapt_process_noise(gain[:, :FAST_ERROR], np.minimum(innovation_V**2, variance_V2))
        return innovation_V, variance_V2

    def _adapt_process_noise(self, gain: Array, square_V2: Array) -> None:
        """`square_V2` comes capped at its expected size: uncapped, a cold start would inflate the doubt."""
        self.mean_square_V2 += (1 - INNOVATION_MEMORY) * (square_V2 - self.mean_square_V2)
        added = gain[:, :, None] * gain[:, None] * self.mean_square_V2[:, None, None]
        self.covariance[:, :FAST_ERROR, :FAST_ERROR] += added
