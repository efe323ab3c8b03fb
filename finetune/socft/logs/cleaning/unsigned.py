"""The direction of each load, for a current that is logged without its sign."""

from dataclasses import dataclass

import numpy as np

from socft.logs.run import GAP_S, Array

_CLEAR_V = 0.008
_JUMP_V = 0.02
_DRIFT_V = 0.08
_DECISIVE_V = 0.25
_LEAST_ROWS = 5
_MOST_CONTRADICTED = 0.03


@dataclass(frozen=True)
class Loads:
    """What the voltage says of each load, in volts that speak for charge less those for discharge."""

    of_row: Array  # −1 at rest
    score_V: Array
    evidence_V: Array
    drift_V: Array  # the part of the score that came under a steady current
    rows: Array
    share: Array  # of all the charge that moved

    @property
    def clear(self) -> Array:
        agreed = (np.abs(self.score_V) > _CLEAR_V) & (np.abs(self.score_V) > 0.6 * self.evidence_V)
        return agreed | (self.drift_V * np.sign(self.score_V) > _DECISIVE_V)

    def go_both_ways(self, least_drift_V: float = 0.0) -> bool:
        shown = (
            self.clear
            & (self.rows >= _LEAST_ROWS)
            & (self.drift_V * np.sign(self.score_V) >= least_drift_V - _CLEAR_V)
        )
        ways = [shown & (way * self.score_V > 0) for way in (1, -1)]
        return all(
            self.share[way].sum() > 0.03 or (np.abs(self.drift_V[way]) > _DRIFT_V).any() for way in ways
        )

    @property
    def in_doubt(self) -> bool:
        return bool(self.share[~self.clear & (self.evidence_V > _CLEAR_V)].sum() > 0.01)

    def signs(self) -> Array:
        """A load that moves the voltage too little to tell is taken to go on as the last one did."""
        known = np.where(np.abs(self.score_V) > 0.001, np.arange(len(self.score_V)), int(self.clear.argmax()))
        by_load = np.sign(self.score_V[np.maximum.accumulate(known)])
        return np.where(self.of_row < 0, 1.0, by_load[self.of_row])


def loads_of(time_s: Array, voltage_V: Array, current_A: Array) -> Loads:
    size_A = np.abs(current_A)
    # A pulse test discharges at a hundredth of its pulses.
    sample_A = np.sort(size_A[:: len(size_A) // 10_000 + 1])
    usual_A = sample_A[np.searchsorted(np.cumsum(sample_A), 0.2 * sample_A.sum())]
    loaded = size_A > min(0.01 * size_A.max(), 0.03 * usual_A)
    joined = np.diff(time_s, prepend=-np.inf) <= GAP_S
    step_V, step_A = (
        np.where(joined, np.diff(values, prepend=values[0]), 0.0) for values in (voltage_V, size_A)
    )
    goes_on = loaded & np.roll(loaded, 1) & joined
    steady = goes_on & (np.abs(step_A) < 0.05 * size_A)
    steady &= (step_V * np.roll(step_V, 1) > 0) | (np.abs(step_V) < _JUMP_V)
    turns = _turns(step_V, steady, np.cumsum(~goes_on))
    goes_on[turns] = steady[turns] = False
    number = np.cumsum(loaded & ~goes_on) - 1
    # A step in the current moves the voltage at once: up with more charge, down with more discharge.
    steps = ~steady & (loaded | np.roll(loaded, 1)) & (np.abs(step_A) > 0.05 * size_A.max()) & (number >= 0)
    steps[turns] = False
    votes_V = np.where(steps, np.clip(step_V, -0.2, 0.2) * np.sign(step_A), 0.0)

    def per_load(values: Array) -> Array:
        return np.bincount(np.maximum(number, 0), values, minlength=1)

    moved = per_load(size_A * loaded * np.where(joined, np.diff(time_s, prepend=time_s[0]), 0.0))
    drift_V = per_load(np.where(steady, step_V, 0.0))
    return Loads(
        np.where(loaded, number, -1),
        per_load(votes_V) + drift_V,
        per_load(np.abs(votes_V)) + np.abs(drift_V),
        drift_V,
        per_load(loaded),
        moved / max(moved.sum(), 1e-12),
    )


def _turns(step_V: Array, steady: Array, load: Array) -> list[int]:
    """The rows at which a load changes direction with no rest: its largest jump between opposite drifts."""
    edges = np.flatnonzero(np.diff(steady, prepend=False, append=False)).reshape(-1, 2)
    total_V = np.append(0, np.cumsum(step_V))
    drift_V = total_V[edges[:, 1]] - total_V[edges[:, 0]]
    long = (np.abs(drift_V) > _DRIFT_V) & (edges[:, 1] - edges[:, 0] >= 8)
    edges, way = edges[long], np.sign(drift_V[long])
    turns = []
    for k in np.flatnonzero((way[1:] != way[:-1]) & (load[edges[1:, 0]] == load[edges[:-1, 0]])).tolist():
        between_V = way[k + 1] * step_V[edges[k, 1] : edges[k + 1, 0]]
        if between_V.max() > _JUMP_V:
            turns.append(int(edges[k, 1] + between_V.argmax()))
    return turns


def contradicted(time_s: Array, voltage_V: Array, current_A: Array) -> bool:
    """Whether the voltage answers some steps one way and some the other, as where braking lost its sign."""
    step_A, step_V = np.diff(current_A), np.diff(voltage_V)
    steps = (np.abs(step_A) > 0.04 * np.abs(current_A).max()) & (np.diff(time_s) <= GAP_S / 2)
    rows = np.flatnonzero(steps[1:-1]) + 1
    if len(rows) < 20:
        return False
    shares = []
    # A logger may sample the voltage a row before or after the current.
    for lag in (0, -1, 1):
        ohms = step_V[rows + lag] / step_A[rows]
        # In a charge's taper the voltage creeps up as the current falls, but far less than under a real step.
        usual = max(np.median(np.abs(ohms)), 0.5 * np.average(np.abs(ohms), weights=step_A[rows] ** 2))
        firm = (np.abs(step_V[rows + lag]) > 0.002) & (np.abs(ohms) > 0.6 * usual)
        fewer = min((ohms[firm] > 0).sum(), (ohms[firm] < 0).sum())
        if firm.sum() > (len(rows) / 3 if lag else 0):
            shares.append((fewer - 5) / firm.sum())
    return min(shares, default=0) > _MOST_CONTRADICTED
