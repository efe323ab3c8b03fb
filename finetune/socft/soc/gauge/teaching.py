"""What the gauge learns from: many cells in pretraining, and one cell with its twins in adaptation."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch

from socft.learning.network import Batch, Sampler
from socft.logs.run import Array, Run
from socft.physics.cells.fleet import VirtualRun
from socft.physics.cells.knowledge import Knowledge
from socft.physics.cells.twin_fit import Twins, fit_twins
from socft.physics.cells.twins import twin_runs
from socft.soc.gauge.misfits import as_fitted
from socft.soc.gauge.table import table_of, table_of_twins, unknown_cell
from socft.soc.gauge.windows import Windows

TWINS, RUNS_PER_TWIN = 32, 3
BATCH_SIZE = 32
TWIN_SHARE = 0.55  # of each batch, until there are more than FEW_HOURS of measurements
FEW_HOURS = 8.0
WORST_TWIN_V = 0.08  # a cell that no virtual one fits this well is of a kind that they do not cover

UNKNOWN_CELL = 0.08  # the share of pretraining windows that teach the unadapted model
CAMPAIGNS = (1, 1, 2, 3, 3, 6)  # a logged cell is fitted to this many of its runs, in turn
SHARE_OF_A_CELL, LOGGED_SHARE = 0.02, 0.35  # of the windows, beside virtual cells: each logged one, and all


class Lesson(NamedTuple):
    draw: Sampler
    table: Array
    twins: Twins | None
    knowledge: Knowledge


def plenty(runs: Sequence[Run]) -> float:
    """The data in units of FEW_HOURS, and at least 1. A slow discharge teaches no more than a drive."""
    return max(sum(min(run.hours, 2.5) for run in runs) / FEW_HOURS, 1.0)


def of_one_cell(runs: Sequence[Run], known: Knowledge, effort: float, rng: np.random.Generator) -> Lesson:
    """`effort` is the length of the coming training, as a share of the usual. More needs more twins."""
    windows, count = Windows.of((0, run) for run in runs), round(TWINS * np.clip(effort, 1, 9) ** 0.5)
    twins = fit_twins(runs, count, rng, known)
    if not twins.error_V < WORST_TWIN_V:
        return Lesson(lambda rng: windows.draw(BATCH_SIZE, rng), unknown_cell(), None, known.without_cell())
    tests = round(RUNS_PER_TWIN * TWINS * np.clip(effort, 0.1, 9) ** 0.7)
    simulated = Windows.of((0, run) for run in twin_runs(twins, runs, tests, rng))
    both = windows.joined(simulated, TWIN_SHARE / plenty(runs) ** 0.5)
    return Lesson(
        lambda rng: both.draw(BATCH_SIZE, rng), table_of_twins(twins, runs), twins, known.with_cell(twins.fit)
    )


def of_many_cells(runs: Iterable[Run], batch_size: int, known: Knowledge) -> tuple[Sampler, Knowledge]:
    """Each window comes with a table of its cell, as a short campaign gives it. A lone cell gets none."""
    exact: dict[str, Array] = {}
    logged: dict[str, list[Run]] = {}

    def virtual_runs() -> Iterator[tuple[int, Run]]:
        for run in runs:
            if not isinstance(run, VirtualRun) or run.model is None:
                logged.setdefault(run.cell, []).append(run)
                continue
            if run.cell not in exact:
                exact[run.cell] = table_of(run.model, run.limits_V)
            yield len(exact), run

    virtual = Windows.of(virtual_runs(), may_be_empty=True)
    if not exact and len(logged) < 2:
        alone = Windows.of((0, run) for each in logged.values() for run in each)
        return lambda rng: alone.draw(batch_size, rng), known
    rng = np.random.default_rng(0)
    measured = [each for each in logged.values() if not isinstance(each[0], VirtualRun)]
    known = known.with_population([fit_twins(_some(each, 12, rng), 4, rng, known).fit for each in measured])
    fitted = [_fitted_tables(each, known, rng) for each in logged.values()]
    tables = np.array([unknown_cell(), *exact.values(), *(table for each in fitted for table in each)])
    windows = _balanced(virtual, list(logged.values()), 1 + len(exact))

    def draw(rng: np.random.Generator) -> Batch:
        batch = windows.draw(batch_size, rng)
        owner, foreign = batch["owner"].numpy(), batch["foreign"].numpy()
        is_logged = owner > len(exact)
        owner = owner + is_logged * rng.integers(len(CAMPAIGNS), size=batch_size)
        swapped = foreign & (rng.random(batch_size) < 0.5)
        owner = np.where(swapped, rng.integers(1, len(tables), size=batch_size), owner)
        chosen = np.where((owner > len(exact))[:, None, None], tables[owner], as_fitted(tables[owner], rng))
        chosen[(rng.random(batch_size) < UNKNOWN_CELL) & ~foreign] = tables[0]
        return batch | {"table": torch.from_numpy(chosen)}

    return draw, known


def _fitted_tables(runs: Sequence[Run], known: Knowledge, rng: np.random.Generator) -> list[Array]:
    """From a few campaigns of the cell. Its own curve is not on offer, as a new cell's would not be."""
    known = known.without_curves()
    campaigns = [_some(runs, count, rng) for count in CAMPAIGNS]
    fits = [(fit_twins(some, TWINS, rng, known), some) for some in campaigns]
    return [table_of_twins(*fit) if fit[0].error_V < WORST_TWIN_V else unknown_cell() for fit in fits]


def _some(runs: Sequence[Run], count: int, rng: np.random.Generator) -> list[Run]:
    """Spread over the temperatures. A user's only run is a discharge at about room temperature."""
    distinct = list(dict.fromkeys(runs))
    discharges = [run for run in distinct if run.soc is not None and run.soc[0] - run.soc.min() > 0.5]
    warm = [run for run in discharges if 15 < np.median(run.temperature_C) < 35]
    pool = (warm if count == 1 else discharges if count < 6 else []) or distinct
    pool = sorted(pool, key=lambda run: np.median(run.temperature_C))
    places = ((np.arange(count) + rng.random(count)) / count * len(pool)).astype(int)
    return [pool[place] for place in np.unique(places)]


def _balanced(virtual: Windows, cells: Sequence[Sequence[Run]], first_table: int) -> Windows:
    """A cell with many runs counts for more than one with few, but only by the root of their number."""
    if not cells:
        return virtual
    logged, weight = None, 0.0
    for number, runs in enumerate(cells):
        own = Windows.of((first_table + number * len(CAMPAIGNS), run) for run in runs)
        weight += len(runs) ** 0.5
        logged = own if logged is None else logged.joined(own, len(runs) ** 0.5 / weight)
    assert logged is not None
    return (
        virtual.joined(logged, min(SHARE_OF_A_CELL * len(cells), LOGGED_SHARE))
        if len(virtual.first)
        else logged
    )
