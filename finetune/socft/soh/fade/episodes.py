"""Training batches that mimic adapting: tables from some check-ups of a type, questions about its cells."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from socft.logs.run import Array, Run
from socft.soh.charges import LEAST_POINTS
from socft.soh.fade.tables import Checkups, tables
from socft.soh.networks.sampling import families, some
from socft.soh.sweeps import Ladder, Readings

FEW, MANY = 2, 12  # anchors: of a new cell, and of a life or a part of one
QUESTIONS, MOST_CHARGES = 24, 36
LEAST_EPISODES = 12
# What another cycler channel adds to a charge. A window is not quite at the temperature of its whole charge.
OFFSET_V, GAIN, OFFSET_K = 0.002, 0.003, 2.5


class Episode(NamedTuple):
    tables: dict[str, Array]
    questions: Readings
    soh: Array


@dataclass(frozen=True)
class Episodes:
    """Episodes with equal counts of anchors, along a first axis."""

    tables: dict[str, Array]
    questions: Readings
    soh: Array

    @classmethod
    def stacked(cls, each: Sequence[Episode]) -> "Episodes":
        known, questions, soh = zip(*each, strict=True)
        together = {name: np.array([part[name] for part in known], np.float32) for name in known[0]}
        columns = (np.array(column, np.float32) for column in zip(*questions, strict=True))
        return cls(together, Readings(*columns), np.array(soh))

    def draw(self, rng: np.random.Generator, types: int, windows: int) -> dict[str, Array]:
        chosen = rng.integers(len(self.soh), size=types)
        rows = chosen.repeat(windows), rng.integers(QUESTIONS, size=types * windows)
        charge, load, conditions = (column[rows] for column in self.questions)
        seen = _windows(np.isfinite(charge), conditions, rng)
        gain = 1 + GAIN * rng.standard_normal(len(charge))
        slope = _slope(charge, self.tables["ladder_V"][rows[0]])
        charge = gain[:, None] * (charge + OFFSET_V * rng.standard_normal((len(charge), 1)) * slope)
        conditions[:, 0] += rng.normal(0, OFFSET_K, len(charge))
        asked = {"charge": np.where(seen, charge, 0), "seen": seen, "load": load * seen}
        asked |= {"conditions": conditions, "soh": gain * self.soh[rows]}
        asked = {name: part.reshape(types, windows, *part.shape[1:]) for name, part in asked.items()}
        return asked | {name: table[chosen] for name, table in self.tables.items()}


def _slope(charge: Array, voltage_V: Array) -> Array:
    slopes = np.nan_to_num(np.diff(charge) / np.diff(voltage_V))
    sides = np.array([np.c_[slopes[:, :1], slopes], np.c_[slopes, slopes[:, -1:]]])
    return sides.sum(axis=0) / np.maximum((sides > 0).sum(axis=0), 1)


def _windows(crossed: Array, conditions: Array, rng: np.random.Generator) -> Array:
    """A stretch of the points that each charge crossed. A rest on a side that is cut leaves `conditions`."""
    first, length = crossed.argmax(axis=1), crossed.sum(axis=1)
    width = LEAST_POINTS + np.rint(rng.beta(1.7, 1.9, len(first)) * (length - LEAST_POINTS))
    start = first + np.floor(rng.random(len(first)) * (length - width + 1))
    keeps = rng.random((len(first), 2)) < np.where(conditions[:, 1:3] > 0, 0.4, 0.08)
    start, stop = np.where(keeps[:, 0], first, start), np.where(keeps[:, 1], first + length, start + width)
    conditions[:, 1:3] *= keeps
    point = np.arange(crossed.shape[1])
    return (point >= start[:, None]) & (point < stop[:, None])


def episodes(runs: Sequence[Run], points: int, rng: np.random.Generator) -> list[Episodes]:
    """Those of a new cell, then those of lives. A type whose runs are repeated gets that many times more."""
    repeats, types = Counter(runs), families(dict.fromkeys(runs))
    if len(types) == 1:
        return [Episodes.stacked([_own(types[0], points, rng) for _ in range(LEAST_EPISODES)])]
    found = [
        pair
        for cells in types
        for turn in range(repeats[cells[0][0]])
        for pair in _of_type(cells, points, rng, disguise=turn > 0)
    ]
    return [Episodes.stacked([each for count, each in found if count == wanted]) for wanted in (FEW, MANY)]


def _episode(
    ladder: Ladder, known: Checkups, asked: Checkups, count: int, rng: np.random.Generator
) -> Episode:
    asked = asked.where(np.resize(rng.permutation(len(asked.soh)), QUESTIONS))
    return Episode(tables(ladder, known, count), asked.readings, asked.soh)


def _own(cells: Sequence[list[Run]], points: int, rng: np.random.Generator) -> Episode:
    """A user's cells explain each other. A single cell's charges explain the rest of them."""
    most = max(1, 4 * MOST_CHARGES // len(cells))
    ladder, checkups = Checkups.of([run for life in cells for run in some(life, most, rng)], points)
    units = checkups.cell if checkups.cell.any() else np.arange(len(checkups.soh))
    asked = np.isin(units, rng.permutation(np.unique(units))[: max(1, len(np.unique(units)) // 3)])
    return _episode(ladder, checkups.where(~asked | asked.all()), checkups.where(asked), MANY, rng)


def _of_type(
    cells: Sequence[list[Run]], points: int, rng: np.random.Generator, disguise: bool
) -> Iterator[tuple[int, Episode]]:
    """One cell when new, part of its life, and one or two whole lives, each asked about the other cells."""
    lives = [cells[number] for number in rng.permutation(len(cells))[:4]] if disguise else cells[:4]
    # A cell that has been used is a new cell of a type that ages differently.
    begins = int(rng.uniform(0, 0.4) * len(lives[0])) if disguise and rng.random() < 0.4 else 0
    first = lives[0][begins : begins + FEW]
    runs = [*first, *some(lives[0][begins + FEW :], MOST_CHARGES // 2, rng)]
    own = len(runs)
    runs += [run for life in lives[1:] for run in some(life, MOST_CHARGES // (len(lives) - 1), rng)]
    runs = [run for run in runs if (run.soh or 0) <= (first[0].soh or 0) + 0.04]
    spaced_by = FEW if rng.random() < 0.6 else own
    ladder, checkups = Checkups.of(_disguised(runs, rng) if disguise else runs, points, spaced_by)
    row, is_own = np.arange(len(checkups.soh)), checkups.cell == checkups.cell[0]
    others = ~is_own | is_own.all()
    second = others & (checkups.cell == checkups.cell[-1]) & (len(lives) > 2) & (rng.random() < 0.3)
    early = row < FEW + 1 + rng.random() ** 2 * 0.6 * is_own.sum()
    for count, known, asked in (
        (FEW, row < rng.integers(1, FEW + 1), row >= 0),
        (MANY, is_own & early, others),
        (MANY, is_own | second, others & ~second),
    ):
        if asked.any():
            yield count, _episode(ladder, checkups.where(known), checkups.where(asked), count, rng)


def _disguised(runs: Sequence[Run], rng: np.random.Generator) -> list[Run]:
    """The same cells as another type, so that the few measured types are not learned by heart."""
    low_V, top_V = min(run.voltage_V.min() for run in runs), max(run.voltage_V.max() for run in runs)
    knots_V = np.linspace(max(low_V, top_V - 0.9) - 0.01, top_V + 0.01, 7)
    moved_V = np.r_[0, np.cumsum(np.diff(knots_V) * rng.lognormal(rng.normal(0, 0.12), 0.2, 6))]
    moved_V += knots_V[-1] - moved_V[-1]
    size, speed, warmer_K = rng.uniform(0.92, 1.1), rng.lognormal(0, 0.4), rng.normal(0, 5)
    return [
        replace(
            run,
            time_s=run.time_s * size / max(speed, 0.7),
            voltage_V=run.voltage_V + np.interp(run.voltage_V, knots_V, moved_V - knots_V),
            current_A=run.current_A * max(speed, 0.7),
            temperature_C=run.temperature_C + warmer_K,
            soh=(run.soh or 0) * size,
        )
        for run in runs
    ]
