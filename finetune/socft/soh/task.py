"""State of health from part of a charge. A run is one charge, and splits are by cell."""

from collections.abc import Iterator, Sequence
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from socft.learning.task import Control, Task
from socft.logs.run import Array, CellData, Run
from socft.soh import advice
from socft.soh.charges import steady_part, window
from socft.soh.controls import fit_proportion, fit_ridge, fit_window_fnn

if TYPE_CHECKING:
    from socft.logs import Log

# Shares of the nominal capacity. A share of the charge itself would give its length, and so SOH, away.
PART_SIZES = {"partial": 0.3, "short": 0.12}
DEEP, TOP_UP = 0.5, 0.3
BELOW_TOP_V = (0.35, 0.1)
# A case that held more of the cell's capacity than this would measure it, not estimate it.
MOST_OF_CAPACITY = 0.75
NORMAL_90 = 1.645
# About what measured types need when pretraining has not seen them, and the logs do not show them age.
SHORT_LIFE_90 = 2.0
SHORT_LIFE = 0.1  # of fade
FEWEST_CHARGES = 3


class StateOfHealth(Task):
    name = "soh"
    default_base = "soh-base"
    unit = "points"
    unit_scale = 100.0
    scenarios: ClassVar[dict[str, str]] = {
        "partial": "30 % of the nominal capacity, from a random place in one constant-current charge.",
        "short": "12 % of the nominal capacity, from a random place in one constant-current charge.",
        "window": "One charge from 0.35 to 0.10 V below its cut-off: 3.85 to 4.10 V in a 4.2 V cell.",
        "deep": "50 % of the nominal capacity, from a random place in one charge, across its steps and tail.",
        "top-up": "The last 30 % of the nominal capacity in one charge, with its tail and the rest after it.",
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
        rng, step = np.random.default_rng(number), steady_part(run)
        parts = {name: _part(step, size, rng.random()) for name, size in PART_SIZES.items()}
        top_V = np.ceil(10 * (step.voltage_V.max() - 0.02)) / 10
        parts["window"] = window(step, top_V - BELOW_TOP_V[0], top_V - BELOW_TOP_V[1])
        onwards = run.rows(slice(np.searchsorted(run.time_s, step.time_s[0]), None))
        for name, size, place in (("deep", DEEP, rng.random()), ("top-up", TOP_UP, 1.0)):
            if onwards.charged_Ah()[-1] > size * run.capacity_Ah:
                parts[name] = _part(onwards, size, place)
        for scenario, part in parts.items():
            if part and part.charged_Ah()[-1] <= MOST_OF_CAPACITY * (run.soh or 1) * run.capacity_Ah:
                yield scenario, part

    def controls(self) -> dict[str, Control]:
        return {
            "proportional": Control(
                "The newest charges' SOH, times the window's charge over theirs.", fit_proportion
            ),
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
        return [ByCycles(), self, ByCheckups()]

    def least_interval_scale(self, runs: Sequence[Run]) -> float:
        """The spread allows for siblings, and ways of ageing, that a few cells or short lives cannot show."""
        if advice.fade_of(runs) < SHORT_LIFE:
            return SHORT_LIFE_90
        return NORMAL_90 if len(_lives(runs)) <= 2 else 0.0

    def limits(self, runs: Sequence[Run]) -> list[str]:
        return advice.limits(runs)


class ByCycles(StateOfHealth):
    """The same cells, with their ageing test stopped early."""

    amount_unit = "cycles"

    def amount(self, runs: Sequence[Run]) -> float:
        return float(np.mean([_cycles(life)[-1] for life in _lives(runs)]))

    def subset(self, runs: Sequence[Run], share: float, rng: np.random.Generator) -> list[Run]:
        kept = []
        for life in _lives(runs):
            cycles = _cycles(life)
            kept += life[
                : max(FEWEST_CHARGES, int(np.searchsorted(cycles, share * cycles[-1], side="right")))
            ]
        return kept

    def saving(self, runs: Sequence[Run], amount: float) -> str:
        days = np.mean([life[-1].time_s[-1] - life[0].time_s[0] for life in _lives(runs)]) / 86400
        saved_days = days * amount / self.amount(runs)
        return (
            f" That saves {amount:.0f} cycles and {saved_days:.{int(saved_days < 10)}f} days of ageing test."
        )


class ByCheckups(StateOfHealth):
    """The same cells, with their capacity measured less often."""

    amount_unit = "check-ups"

    def amount(self, runs: Sequence[Run]) -> float:
        return len(runs)

    def subset(self, runs: Sequence[Run], share: float, rng: np.random.Generator) -> list[Run]:
        kept = []
        for life in _lives(runs):
            count = min(len(life), max(FEWEST_CHARGES, round(share * len(life))))
            kept += [life[place] for place in np.linspace(0, len(life) - 1, count).round().astype(int)]
        return kept


def _lives(runs: Sequence[Run]) -> list[list[Run]]:
    return [[run for run in runs if run.cell == cell] for cell in dict.fromkeys(run.cell for run in runs)]


def _cycles(life: Sequence[Run]) -> Array:
    """The cycles that a cell has run by each charge. Where the count is missing or restarts, one passes."""
    passed = np.diff([np.nan if run.cycle is None else run.cycle for run in life], prepend=np.nan)
    return np.cumsum(np.where(passed >= 1, passed, 1))


def _part(run: Run, size: float, place: float) -> Run | None:
    """A charge that is no longer than `size` is given as it is."""
    charged = run.charged_Ah() / run.capacity_Ah
    begin = place * max(charged[-1] - size, 0)
    start, stop = np.searchsorted(charged, [begin, begin + size], side="right")
    part = run.rows(slice(max(start - 1, 0), None if place == 1 else stop))
    return part if len(part) > 2 else None
