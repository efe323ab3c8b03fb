"""A fleet of random virtual cells, and their runs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from socft.logs.run import Run
from socft.physics.cells.electrodes import CHEMISTRIES, random_open_circuit_V
from socft.physics.cells.virtual_cell import CORRECTION_SOC, DRAWS, SOC_GRID, TRAITS, Cells
from socft.physics.cells.virtual_cycler import BLOCK_S, Test, run_tests
from socft.physics.loads.programmes import Part, charge, discharge, programme, service

RUN_S = 12_000
CELLS_AT_ONCE = 50
WHOLE_DISCHARGES = 0.7  # of the runs in a laboratory's campaign
# Where a chemistry differs from the rest, in standard deviations of the trait.
LEANINGS = {
    "LFP": {"hysteresis_V": 1.3, "low_hysteresis_V": -0.5, "diffusion": 0.8, "cold_shift": -0.6},
    "LTO": {"size": -1.0, "low_hysteresis_V": -2.0},
    "sodium-ion": {"size": 0.7, "hysteresis_V": 0.7},
}


@dataclass(frozen=True, eq=False)
class VirtualRun(Run):
    """A simulated run. That of a reduced-order cell knows the cell it came from."""

    model: Cells | None = None
    limits_V: tuple[float, float] = (0.0, 0.0)


def random_chemistry(rng: np.random.Generator) -> str:
    return str(rng.choice(list(CHEMISTRIES), p=[family.share for family in CHEMISTRIES.values()]))


def leaning(chemistry: str) -> np.ndarray:
    """The mean of a chemistry's draws."""
    mean = np.zeros(DRAWS)
    for name, deviations in LEANINGS.get(chemistry, {}).items():
        mean[list(TRAITS).index(name)] = deviations
    return mean


def fleet_runs(
    cells: int, runs_per_cell: int = 6, seed: int = 0, campaigns: float = 0.0, in_service: float = 0.0
) -> Iterator[Run]:
    """Runs at 1 Hz between -20 and 45 °C, made as they are needed. Each cell is named for its chemistry.

    `campaigns` is the share of the cells that are tested as a laboratory would, and `in_service` that of
    the runs that are charges or days of use. Neither changes a cell.
    """
    for first in range(0, cells, CELLS_AT_ONCE):
        rng = np.random.default_rng([seed, first])
        draws, curves, tests = [], [], []
        for number in range(first, min(first + CELLS_AT_ONCE, cells)):
            chemistry = random_chemistry(rng)
            curve_V, lower_V, upper_V = random_open_circuit_V(chemistry, SOC_GRID, rng)
            # The electrodes already vary, so the curve needs little more.
            scale = np.where(np.arange(DRAWS) < DRAWS - len(CORRECTION_SOC), 0.9, 0.3)
            draws.append(leaning(chemistry) + scale * rng.standard_normal(DRAWS))
            curves.append(curve_V)
            cell = f"virtual {chemistry} {seed}.{number}"
            for turn in range(runs_per_cell):
                ambient_C = -20 + 65 * ((turn + rng.random()) / runs_per_cell) ** 0.8
                start, demand = programme(rng, RUN_S)
                tests.append(Test(f"{cell}-{turn}", cell, start, demand, ambient_C, lower_V, upper_V))
            if (own_rng := np.random.default_rng([seed, number, 1])).random() < campaigns:
                tests[-runs_per_cell:] = _as_campaign(tests[-runs_per_cell:], own_rng)
            if in_service:
                tests[-runs_per_cell:] = [
                    put_to_use(test, own_rng, in_service) for test in tests[-runs_per_cell:]
                ]
        batch = Cells.from_draws(np.array(draws), np.array(curves))
        owners = np.repeat(np.arange(len(draws)), runs_per_cell)
        for owner, test, run in zip(owners, tests, run_tests(batch.take(owners), tests, rng), strict=True):
            yield VirtualRun(
                **vars(run), model=batch.take(np.array([owner])), limits_V=(test.lower_V, test.upper_V)
            )


def put_to_use(test: Test, rng: np.random.Generator, share: float, own: Sequence[Part] = ()) -> Test:
    """With a chance of `share`, a charge or days of use in place of the test."""
    seconds, luck = len(test.demand), rng.random() / share
    if luck < 0.35:
        demand = np.r_[
            np.zeros(rng.integers(1, 60)), charge(rng), np.zeros(1500), programme(rng, seconds, own)[1]
        ]
        return replace(test, start_soc=0.6 * rng.random() ** 2, demand=demand[:seconds].astype(np.float32))
    if luck < 1:
        start, demand, sleeps_s = service(rng, seconds, BLOCK_S, own)
        return replace(test, start_soc=start, demand=demand, sleeps_s=sleeps_s)
    return test


def _as_campaign(tests: list[Test], rng: np.random.Generator) -> list[Test]:
    """Mostly whole discharges about one rate, of a cell that repeats itself well: as twins are tested."""
    rate, roughness = rng.lognormal(np.log(0.5), 0.4), rng.uniform(0.15, 0.8)
    tests = [
        replace(test, start_soc=1.0, demand=discharge(rng, RUN_S, rate))
        if rng.random() < WHOLE_DISCHARGES
        else test
        for test in tests
    ]
    return [replace(test, roughness=roughness) for test in tests]
