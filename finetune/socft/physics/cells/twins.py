"""Simulated runs of a user's cell, under loads and temperatures that its logs do not hold."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from socft.logs.run import Array, Run
from socft.physics.cells.fleet import put_to_use
from socft.physics.cells.twin_fit import Twins
from socft.physics.cells.virtual_cycler import Test, run_tests
from socft.physics.loads.programmes import Part, discharge, programme, repeated

# Half the runs are familiar: a whole discharge, about as hard as the user's. The rest are any test at all.
# A network this small reads a familiar load far better when it need not read every load equally well.
FAMILIAR_C, ANY_C = (-12.0, 45.0), (-20.0, 45.0)
FAMILIAR, IN_SERVICE = 0.5, 0.6  # shares of the runs, and of the rest
RUN_S = 7200
MARGIN_K = 4.0
USUAL_RATES = (0.15, 2.0)
AVERAGED_S = 600


def twin_runs(twins: Twins, runs: Sequence[Run], count: int, rng: np.random.Generator) -> Iterator[Run]:
    demands = [demand for demand in map(_demand, runs) if demand.mean() < -0.02]
    own: list[Part] = [partial(_replayed, demand) for demand in demands]
    familiar = round(FAMILIAR * count) if demands else 0
    rates = rng.choice([_usual_rate(demand) for demand in demands] or [0.0], familiar)
    programmes = [(_start(rate, rng), discharge(rng, RUN_S, rate, own)) for rate in rates]
    programmes += [programme(rng, RUN_S, own) for _ in range(count - familiar)]
    ambients_C = np.r_[
        _ambients_C(runs, FAMILIAR_C, familiar, rng), _ambients_C(runs, ANY_C, count - familiar, rng)
    ]
    tests = [
        Test("twin", "twin", start, demand, ambient_C, twins.lower_V, twins.upper_V, twins.roughness)
        for (start, demand), ambient_C in zip(programmes, ambients_C, strict=True)
    ]
    tests[familiar:] = [put_to_use(test, rng, IN_SERVICE, own) for test in tests[familiar:]]
    chosen = np.arange(count) % len(twins.cells.open_circuit_V)
    for twin, run in zip(chosen.tolist(), run_tests(twins.cells.take(chosen), tests, rng), strict=True):
        yield replace(run, voltage_V=run.voltage_V + twins.discrepancy.voltage_V(twin, run))


def _start(rate: float, rng: np.random.Generator) -> float:
    """Full, unless a run is too short to reach the bottom from there."""
    reach = min(rate * RUN_S / 3600, 1.0)
    return min(rng.uniform(0.8 * reach, 1 + reach), 1.0)


def _ambients_C(
    runs: Sequence[Run], usual_C: tuple[float, float], count: int, rng: np.random.Generator
) -> Array:
    """Evenly over the usual temperatures, and a little past any that were tested."""
    tested_C = [np.quantile(run.temperature_C, 0.1) for run in runs]
    low_C, high_C = min(usual_C[0], min(tested_C) - MARGIN_K), max(usual_C[1], max(tested_C) + MARGIN_K)
    return low_C + (high_C - low_C) * (np.arange(count) + rng.random(count)) / max(count, 1)


def _usual_rate(demand: Array) -> float:
    """The mean rate at which its charge was drawn. Long rests do not count."""
    blocks = np.array_split(-demand, max(len(demand) // AVERAGED_S, 1))
    rates = np.array([block.mean() for block in blocks]).clip(min=0)
    return float(np.clip(rates @ rates / rates.sum(), *USUAL_RATES))


def _demand(run: Run) -> Array:
    """The run's discharge, second by second."""
    charged = run.charged_Ah() / run.capacity_Ah
    stop = int(charged.argmin())
    start = int(charged[: stop + 1].argmax())
    seconds = np.arange(run.time_s[start], min(run.time_s[stop], run.time_s[start] + 8 * RUN_S) + 2)
    return 3600 * np.diff(np.interp(seconds, run.time_s, charged))


def _replayed(demand: Array, rng: np.random.Generator) -> Array:
    """From a random place, so that a pattern of load says nothing about the SOC."""
    return repeated(demand, rng.integers(2000, RUN_S), rng) * rng.lognormal(0, 0.3)
