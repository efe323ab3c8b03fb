"""A Thevenin circuit whose parameters are tables over SOC and temperature."""

from dataclasses import dataclass

import numpy as np

from socft.logs.run import GAP_S, Array, Run
from socft.physics.circuit.lag import lagged

# Knots crowd towards full and empty, where the curves bend. The coarse ones are among the fine ones.
OCV_KNOTS = np.r_[0, 0.0125, np.linspace(0.025, 0.975, 39), 0.9875, 0.995, 1]
TABLE_KNOTS = np.array([0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1])

# The columns of `drives`, and the first axis of `Circuit.tables`.
SHIFT, OHMIC, KINETIC, FIRST_PAIR = range(4)

# How a typical cell slows in the cold. The tables correct it wherever there is data.
ACTIVATION_K = 4000.0
UNACTIVATED_SHARE = 0.5
EXCHANGE_C_RATE = 3.0


def sluggishness(temperature_C: Array) -> Array:
    """An Arrhenius factor that is 1 at 25 °C."""
    return np.exp(ACTIVATION_K * (1 / (np.clip(temperature_C, -50, 90) + 273.15) - 1 / 298.15))


def resistance_factor(temperature_C: Array) -> Array:
    return UNACTIVATED_SHARE + (1 - UNACTIVATED_SHARE) * sluggishness(temperature_C)


def drives(run: Run, time_constants_s: tuple[float, ...]) -> Array:
    """What each table multiplies: 1, the C-rate, its Butler-Volmer form, and each pair's C-rate."""
    c_rate, step_s = run.c_rate, run.step_s
    factor = resistance_factor(run.temperature_C)
    kinetic = EXCHANGE_C_RATE * np.arcsinh(c_rate * sluggishness(run.temperature_C) / EXCHANGE_C_RATE)
    pairs = lagged(np.where(step_s <= GAP_S, c_rate, 0.0), step_s, time_constants_s)
    return np.column_stack([np.ones(len(run)), factor * c_rate, kinetic, factor[:, None] * pairs])


def hats(values: Array, knots: Array) -> Array:
    """Weights, [values, knots], that interpolate linearly between knots and hold the ends."""
    return np.column_stack([np.interp(values, knots, unit) for unit in np.eye(len(knots))])


@dataclass(frozen=True, eq=False)
class Circuit:
    """An open-circuit voltage, a series resistance that falls with current, and RC pairs."""

    ocv_V: Array  # at OCV_KNOTS
    tables: Array  # [drive, temperature knot, TABLE_KNOTS], in volts for each unit of the drive
    temperature_knots_C: Array
    time_constants_s: tuple[float, ...]

    def tables_at(self, temperature_C: Array) -> Array:
        """[rows, drive, TABLE_KNOTS]"""
        return np.tensordot(hats(temperature_C, self.temperature_knots_C), self.tables, axes=(1, 1))

    def voltage_V(self, run: Run, soc: Array) -> Array:
        """The terminal voltage along `soc`, from rest. It does not read the run's own voltage."""
        by_temperature = hats(run.temperature_C, self.temperature_knots_C)
        drive = drives(run, self.time_constants_s)
        voltage_V = np.interp(soc, OCV_KNOTS, self.ocv_V)
        for term, knot in np.ndindex(self.tables.shape[:2]):
            table = np.interp(soc, TABLE_KNOTS, self.tables[term, knot])
            voltage_V += table * by_temperature[:, knot] * drive[:, term]
        return voltage_V
