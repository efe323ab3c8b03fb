"""A gauge adapted to a virtual NMC cell, with other runs of that cell."""

from types import SimpleNamespace

import numpy as np
import pytest

import socft
from socft.learning.evaluation.jobs import repeatable
from socft.learning.fitting import Settings, adapt_network
from socft.physics.cells.fleet import fleet_runs
from socft.physics.cells.virtual_cycler import Test as Programme
from socft.physics.cells.virtual_cycler import run_tests
from socft.physics.loads.programmes import discharge


def drives(cell, temperatures_C, seed):
    rng = np.random.default_rng(seed)
    tests = [
        Programme(f"{at_C}C", "cell", 1.0, discharge(rng, 7200, 0.5), at_C, *cell.limits_V, 0.3)
        for at_C in temperatures_C
    ]
    return list(run_tests(cell.model.take(np.zeros(len(tests), int)), tests, rng, as_logged=False))


def adapted(base, runs):
    with repeatable(0):
        return adapt_network(base, runs, Settings(steps_factor=0.3), seed=0).network


@pytest.fixture(scope="package")
def bench():
    fleet = list(fleet_runs(12, 1, seed=10_001))
    nmc, lfp = (next(run for run in fleet if f"virtual {name} " in run.cell) for name in ("NMC", "LFP"))
    base, train = socft.load("soc-virtual").network, drives(nmc, (-5, 10, 30), seed=0)
    return SimpleNamespace(
        base=base,
        nmc=nmc,
        lfp=lfp,
        network=adapted(base, train),
        run=drives(nmc, (20,), seed=1)[0],
        drives=drives,
        adapted=adapted,
    )
