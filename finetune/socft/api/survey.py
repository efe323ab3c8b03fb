"""How far a log of any length leaves a model's range, judged from a bounded sample of its rows."""

from dataclasses import replace

import numpy as np

from socft.learning.evaluation.validity import range_warnings
from socft.logs.run import Run
from socft_cards.record import ValidRange

MOST_ROWS = 100_000


class Survey:
    def __init__(self) -> None:
        self._run: Run | None = None
        self._sample = self._extremes = np.empty((0, 3))
        self._stride = 1

    def add(self, run: Run) -> None:
        if np.isnan(run.voltage_V.min()):
            run = run.rows(np.flatnonzero(~np.isnan(run.voltage_V)))
        if not len(run):
            return
        while len(self._sample) + len(run) // self._stride > MOST_ROWS:
            # A prime, so that the sample does not keep step with a test's pulses.
            self._sample, self._stride = self._sample[::7], self._stride * 7
        signals = (run.voltage_V, run.current_A, run.temperature_C)
        self._sample = np.vstack([self._sample, np.column_stack([x[:: self._stride] for x in signals])])
        seen = np.vstack([self._extremes, [x.min() for x in signals], [x.max() for x in signals]])
        self._extremes, self._run = np.array([seen.min(0), seen.max(0)]), run.rows(np.array([0]))

    def warnings(self, valid: ValidRange) -> list[str]:
        if self._run is None:
            return []
        rows = self._sample if self._stride == 1 else np.vstack([self._sample, self._extremes])
        voltage_V, current_A, temperature_C = rows.T
        sample = replace(self._run, voltage_V=voltage_V, current_A=current_A, temperature_C=temperature_C)
        return range_warnings(sample, valid)
