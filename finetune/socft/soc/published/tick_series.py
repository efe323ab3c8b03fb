"""The ticks of some runs end to end, to draw training batches from and to estimate over."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from socft.errors import LogError
from socft.logs.run import Array, Run
from socft.soc.published.ticks import Clock


@dataclass(frozen=True)
class TickSeries:
    signals: Array
    periods: Array
    age: Array  # ticks since the last restart, this one included
    rows_held: Array  # the rows that show this tick's estimate: none for a filled-in tick
    soc: Array  # its mean over those of them that are usable
    weight: Array  # in training: zero without a label

    @classmethod
    def of(cls, run: Run, clock: Clock, fill: bool) -> "TickSeries":
        """With `fill`, a row that spans several periods is repeated for each."""
        ticks = clock.ticks(run)
        usable = run.usable & (run.soc is not None)
        labelled = np.add.reduceat(usable.astype(float), ticks.rows)
        soc_sums = np.add.reduceat(np.where(usable, 0.0 if run.soc is None else run.soc, 0.0), ticks.rows)
        # A slow cycle lasts ten times as long as a drive, and does not teach ten times as much.
        weight = (labelled > 0) / np.sqrt(max(int(np.count_nonzero(labelled)), 1))

        source = np.repeat(np.arange(len(ticks.rows)), ticks.periods if fill else 1)
        real = np.diff(source, append=len(ticks.rows)) > 0
        position = np.arange(len(source))
        return cls(
            signals=ticks.signals[source],
            periods=ticks.periods[source].astype(np.float32),
            age=position - np.maximum.accumulate(np.where(ticks.restarts[source], position, 0)) + 1,
            rows_held=np.diff(ticks.rows, append=len(run))[source] * real,
            soc=(soc_sums / np.maximum(labelled, 1)).astype(np.float32)[source],
            weight=weight[source] * real,
        )

    @classmethod
    def joined(cls, parts: Iterable["TickSeries"]) -> "TickSeries":
        labelled = [series for series in parts if series.weight.any()]
        if not labelled:
            raise LogError("No row with a known SOC is left to train on. Pass a longer log, or another.")
        return cls(
            *(np.concatenate([getattr(series, part.name) for series in labelled]) for part in fields(cls))
        )

    @cached_property
    def _cumulative_weight(self) -> Array:
        return np.cumsum(self.weight)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """The positions of labelled ticks, one from each equal part of the series."""
        cumulative = self._cumulative_weight
        shares = (np.arange(count) + rng.random(count)) / count
        return np.searchsorted(cumulative, shares * cumulative[-1], side="right").clip(
            max=len(cumulative) - 1
        )

    def windows(self, ends: Array, length: int) -> Array:
        """The positions of `length` ticks up to each end. Those beyond its age belong to another run."""
        return (ends[:, None] + np.arange(1 - length, 1)).clip(min=0)

    @cached_property
    def _responses(self) -> dict[float, Array]:
        return {}

    def low_pass(self, decay: float, ends: Array, age: Array) -> Array:
        """Exponential means of the `age` ticks up to each end.

        The whole series is filtered once; what came before a start is then taken out, so any start is free.
        """
        from scipy.signal import lfilter

        if decay not in self._responses:
            from_rest = np.pad(self.signals.astype(float), ((1, 0), (0, 0)))
            self._responses[decay] = lfilter([1 - decay], [1, -decay], from_rest, axis=0)
        response, left = self._responses[decay], decay ** age[:, None]
        return (response[ends + 1] - left * response[ends + 1 - age]) / (1 - left)
