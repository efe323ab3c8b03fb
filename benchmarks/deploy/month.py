"""A simulated month in the life of a car's cell, with no gap, so that an estimator never starts afresh."""

import numpy as np

from socft.logs.run import Array, Run
from socft.physics.cells.electrodes import random_open_circuit_V
from socft.physics.circuit.lag import lagged
from socft.physics.loads.programmes import drive, repeated

DAY_S, TRIP_S, CHARGE_C_RATE = 86_400, 1800, 0.3
TRIP_HOURS, CHARGE_HOUR = (8, 17), 19


def month(capacity_Ah: float, days: int = 30) -> Run:
    """At 1 Hz, from a circuit with two RC pairs: two trips and a charge each day, in changing weather."""
    rng = np.random.default_rng(0)
    c_rate = np.concatenate([_day(rng) for _ in range(days)])
    time_s = np.arange(len(c_rate), dtype=float)
    soc = 0.9 + np.cumsum(c_rate) / 3600
    temperature_C = (
        10 + 6 * np.sin(2 * np.pi * time_s / DAY_S) + 9 * np.sin(2 * np.pi * time_s / (11 * DAY_S))
    )
    grid = np.linspace(0, 1, 201)
    load = c_rate + lagged(c_rate, np.ones_like(c_rate), np.array([20.0, 400.0])) @ [0.4, 0.4]
    voltage_V = np.interp(soc, grid, random_open_circuit_V("NMC", grid, rng)[0])
    voltage_V += 0.05 * np.exp((25 - temperature_C) / 35) * load + rng.normal(0, 5e-4, len(soc))
    current_A = (c_rate + rng.normal(0, 2e-3, len(soc))) * capacity_Ah
    return Run("month", time_s, voltage_V, current_A, temperature_C, capacity_Ah, soc=soc)


def thinned(run: Run) -> Run:
    """As a BMS that saves power would sample it: every 3 s on a trip, and every 29 s otherwise."""
    second = run.time_s % DAY_S
    driving = np.any(
        [(second >= 3600 * hour) & (second < 3600 * hour + TRIP_S) for hour in TRIP_HOURS], axis=0
    )
    return run.rows(np.flatnonzero(run.time_s % np.where(driving, 3, 29) == 0))


def _day(rng: np.random.Generator) -> Array:
    c_rate = np.zeros(DAY_S)
    for hour in TRIP_HOURS:
        trip = repeated(drive(rng), TRIP_S, rng)
        c_rate[3600 * hour :][:TRIP_S] = trip * min(1.0, 0.35 * 3600 / max(-trip.sum(), 1.0))
    used = -c_rate.sum()
    seconds = max(round(used / CHARGE_C_RATE), 1)
    c_rate[3600 * CHARGE_HOUR :][:seconds] = used / seconds
    return c_rate
