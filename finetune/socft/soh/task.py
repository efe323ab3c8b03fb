"""State of health from part of a constant-current charge. A run is one charge, and splits are by cell."""

from collections.abc import Iterator, Sequence
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from socft.learning.task import Control, Task
from socft.logs.run import Array, CellData, Run
from socft.soh.charges import window
from socft.soh.controls import fit_ridge, fit_window_fnn

if TYPE_CHECKING:
    from socft.logs import Log

# Shares of the nominal capacity. A share of the charge itself would give its length, and so SOH, away.
PART_SIZES = {"partial": 0.3, "short": 0.12}
BELOW_TOP_V = (0.35, 0.1)
# A case that held more of the cell's capacity than this would measure it, not estimate it.
MOST_OF_CAPACITY = 0.75
NORMAL_90 = 1.645
# About what the siblings of one measured cell need, when pretraining has not seen their type.
ONE_CELL_90 = 2.0


class StateOfHealth(Task):
    name = "soh"
    default_base = "soh-base"
    unit = "points"
    unit_scale = 100.0
    scenarios: ClassVar[dict[str, str]] = {
        "partial": "30 % of the nominal capacity, from a random place in one constant-current charge.",
        "short": "12 % of the nominal capacity, from a random place in one constant-current charge.",
        "window": "One charge from 0.35 to 0.10 V below its cut-off: 3.85 to 4.10 V in a 4.2 V cell.",
    }
    headline_scenario = "partial"
    split_by = "cell"
    amount_unit = "cells"

    def label(
        self,
        logs: Sequence["Log"],
        capacity_Ah: float | None,
        initial_soc: float | None,
        checkups: str | PathLike[str] | None = None,
    ) -> CellData:
        from socft.errors import LogError
        from socft.soh.labels import label_soh

        if initial_soc is not None:
            raise LogError("--initial-soc labels SOC, and SOH does not use it. Leave it out.")
        return label_soh(logs, capacity_Ah, checkups)

    def truth(self, run: Run) -> Array:
        return np.array([run.soh])

    def cases(self, run: Run, number: int) -> Iterator[tuple[str, Run]]:
        rng = np.random.default_rng(number)
        parts = {name: _part(run, size, rng.random()) for name, size in PART_SIZES.items()}
        top_V = np.ceil(10 * (run.voltage_V.max() - 0.02)) / 10
        parts["window"] = window(run, top_V - BELOW_TOP_V[0], top_V - BELOW_TOP_V[1])
        for scenario, part in parts.items():
            if part and part.charged_Ah()[-1] <= MOST_OF_CAPACITY * (run.soh or 1) * run.capacity_Ah:
                yield scenario, part

    def controls(self) -> dict[str, Control]:
        return {
            "ridge": Control("Ridge regression on the charge in ten voltage bins of each window.", fit_ridge),
            "window-fnn": Control(
                "Azkue's network from scratch, on his six features. It alone is told the cycle count.",
                partial(fit_window_fnn, self),
            ),
        }

    def amount(self, runs: Sequence[Run]) -> float:
        return len({run.cell for run in runs})

    def subset(self, runs: Sequence[Run], share: float, rng: np.random.Generator) -> list[Run]:
        cells = rng.permutation(sorted({run.cell for run in runs}))
        kept = set(cells[: max(1, round(share * len(cells)))])
        return [run for run in runs if run.cell in kept]

    def studies(self) -> list[Task]:
        return [self, ByCheckups()]

    def least_interval_scale(self, runs: Sequence[Run]) -> float:
        """The spread allows for siblings that differ. One or two cells cannot show that they do not."""
        return {1: ONE_CELL_90, 2: NORMAL_90}.get(int(self.amount(runs)), 0.0)


class ByCheckups(StateOfHealth):
    """The same cells, with their capacity measured less often."""

    amount_unit = "check-ups"

    def amount(self, runs: Sequence[Run]) -> float:
        return len(runs)

    def subset(self, runs: Sequence[Run], share: float, rng: np.random.Generator) -> list[Run]:
        kept = []
        for cell in dict.fromkeys(run.cell for run in runs):
            life = [run for run in runs if run.cell == cell]
            count = min(len(life), max(3, round(share * len(life))))
            kept += [life[place] for place in np.linspace(0, len(life) - 1, count).round().astype(int)]
        return kept


def _part(run: Run, size: float, place: float) -> Run | None:
    """A charge that is no longer than `size` is given as it is."""
    charged = run.charged_Ah() / run.capacity_Ah
    begin = place * max(charged[-1] - size, 0)
    start, stop = np.searchsorted(charged, [begin, begin + size], side="right")
    part = run.rows(slice(max(start - 1, 0), stop))
    return part if len(part) > 2 else None
