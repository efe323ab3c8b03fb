"""Virtual cells aged by loss of lithium, loss of active material and resistance growth.

A cell type is a pair of electrodes and a way of ageing. Its cells differ as siblings do: a little when new,
and more in how fast each mechanism runs. Charge is in units of the new positive electrode's capacity.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import gaussian_filter1d

from socft.logs.run import Array, Run
from socft.physics.cells.charging import Protocol
from socft.physics.cells.electrodes import CHEMISTRIES, FILLING, random_electrode_V

POSITIONS = np.linspace(0, 1, 260)
ROWS = 110
WAVES = np.cos(np.pi * np.arange(6)[:, None] * POSITIONS) / np.arange(1, 7)[:, None]
RIPPLES = np.cos(np.pi * np.arange(14)[:, None] * POSITIONS) / np.arange(2, 16)[:, None]


class Wear(NamedTuple):
    """Shares of the new cell's, except `blur`: the share of each electrode that has become uneven."""

    lithium: float = 1.0
    positive: float = 1.0
    negative: float = 1.0
    resistance: float = 1.0
    blur: float = 0.0


@dataclass(frozen=True, eq=False)
class CellType:
    chemistry: str
    positive_V: Array  # [even and uneven, filling]
    negative_V: Array
    lithium: float
    negative_size: float
    limits_V: tuple[float, float]
    volts_per_C: float  # at 25 °C
    resistance_bend: Array  # how resistance rises towards empty and towards full
    lag: Array  # of each electrode's surface behind its bulk, at 1C
    activation_K: float
    losses: Array  # at the end of life, in the order of `Wear`
    exponents: Array
    break_in: Array  # early changes that may go either way
    drift_V: Array  # by the end of life, in `WAVES`: what the three mechanisms leave out
    scatter: float  # between siblings; 1 is typical
    unevenness: Array  # multiplies that scatter, for each part of `Wear`
    size_scatter: float  # of the new cells' capacity
    break_in_age: float  # the share of the life that breaking in takes
    recovery: float  # of the lithium, after a long rest
    contact_V: float  # the scatter of the fixtures' voltage drop at 1C
    # What changes early in a life and need not last: the voltage in `RIPPLES`, and the measured capacity.
    passing_V: Array
    passing_soh: float
    new_blur: float
    tilt: float  # the particles that charge last are the hardest to reach, so polarisation rises all the way

    @classmethod
    def random(cls, chemistry: str, rng: np.random.Generator) -> Self:
        family = CHEMISTRIES[chemistry]
        positive, negative = (random_electrode_V(side, rng) for side in (family.positives, family.negatives))
        upper_V = float(rng.choice(family.upper_V))
        usable = 1 - np.interp(upper_V + negative[700], positive[::-1], FILLING[::-1])
        lithium_loss = usable * rng.uniform(0.08, 0.34)
        material = rng.uniform(0, [0.08 if chemistry == "LFP" else 0.28, 0.25])
        return cls(
            chemistry,
            np.array([positive, _uneven(positive)]),
            np.array([negative, _uneven(negative)]),
            lithium=1 - rng.uniform(0.02, 0.14),
            negative_size=usable * rng.uniform(1.05, 1.4),
            limits_V=(rng.uniform(*family.lower_V), upper_V),
            volts_per_C=_log_uniform(rng, 0.03, 0.09 if chemistry == "LFP" else 0.2),
            resistance_bend=rng.uniform([0, -0.2], [1.2, 0.5]),
            lag=rng.uniform(0.003, [0.03, 0.08]),
            activation_K=rng.uniform(1500, 4000),
            losses=np.array([lithium_loss, *material, _log_uniform(rng, 0.15, 4), rng.uniform(0, 1)]),
            exponents=np.exp(rng.uniform(np.log([0.6, 0.6, 0.8, 0.7, 0.7]), np.log([1.6, 2, 3, 2.2, 2]))),
            break_in=rng.normal(0, [0.015, 0.012, 0.012, 0.1, 0]) * (rng.random() < 0.6),
            drift_V=rng.normal(0, 0.004 if chemistry == "LFP" else 0.014, len(WAVES)) * rng.lognormal(0, 0.6),
            scatter=_log_uniform(rng, 0.25, 1.8),
            unevenness=rng.lognormal(0, 0.5, 5),
            size_scatter=_log_uniform(rng, 0.002, 0.015),
            break_in_age=_log_uniform(rng, 0.02, 0.15),
            recovery=_log_uniform(rng, 0.0005, 0.012),
            contact_V=_log_uniform(rng, 0.0005, 0.004 if chemistry == "LFP" else 0.008),
            passing_V=rng.normal(0, 0.002 if chemistry == "LFP" else 0.005, (2, len(RIPPLES)))
            * rng.lognormal(0, 0.6),
            passing_soh=rng.normal(0, 0.008),
            new_blur=rng.uniform(0, 0.9),
            tilt=rng.uniform(0, 1.6 if chemistry == "LFP" else 0.4),
        )

    def voltage_V(self, wear: Wear, c_rate: float, temperature_C: float = 25.0) -> tuple[Array, Array]:
        """The charge in the negative electrode, and the terminal voltage under a steady current."""
        lithium, negative_size = self.lithium * wear.lithium, self.negative_size * wear.negative
        first = max(lithium - wear.positive, 0.0)
        # Past a full negative electrode, lithium plates at zero volts.
        charge = first + POSITIONS * (min(lithium, 1.08 * negative_size) - first)
        load = c_rate * np.exp(self.activation_K * (1 / (temperature_C + 273.15) - 1 / 298.15))
        lag = self.lag * np.tanh(load / 3) * 3 * wear.resistance**0.5
        if c_rate > 0:
            lag = lag[:, None] * (1 - np.exp(-POSITIONS / 0.06))
        even = (1 - wear.blur) * (1 - self.new_blur)
        mix = np.array([even, 1 - even])
        positive = np.interp((lithium - charge - lag[0]) / wear.positive, FILLING, mix @ self.positive_V)
        negative = np.interp((charge + lag[1]) / negative_size, FILLING, mix @ self.negative_V)
        bend = (
            1 + self.resistance_bend[0] * np.exp(-POSITIONS / 0.15) + self.resistance_bend[1] * POSITIONS**2
        )
        bend = bend + self.tilt * (POSITIONS - 0.4) * (c_rate > 0)
        polarisation = self.volts_per_C * wear.resistance * np.arcsinh(load / 1.5) * 1.5 * bend
        return charge, np.maximum.accumulate(positive - negative + polarisation)

    def limits(self, wear: Wear, discharge_c_rate: float) -> tuple[float, float]:
        """The charge at the end of a check-up's discharge, and at the end of a CC-CV charge."""
        empty = np.interp(self.limits_V[0], *self.voltage_V(wear, -discharge_c_rate)[::-1])
        return float(empty), float(np.interp(self.limits_V[1], *self.voltage_V(wear, 0.04)[::-1]))

    def life(self, ages: Array, rng: np.random.Generator) -> list[Wear]:
        """One cell's wear at these shares of its type's life."""
        scatter = self.scatter * self.unevenness
        start = 1 + rng.normal(0, self.size_scatter) + scatter * rng.normal(0, [0.002, 0.002, 0.008, 0.06, 0])
        pace = rng.lognormal(0, scatter * np.array([0.05, 0.1, 0.12, 0.12, 0.15]))
        exponents = self.exponents * rng.lognormal(0, 0.06 * self.scatter, 5)
        lost = self.losses * pace * ages[:, None] ** exponents
        break_in = self.break_in * rng.lognormal(0, 0.3, 5) * np.exp(-ages[:, None] / self.break_in_age)
        wear = start * (1 + np.array([-1, -1, -1, 1, 0]) * lost + break_in)
        wear[:, 3] *= rng.lognormal(0, rng.uniform(0.005, 0.04), len(ages))
        wear[:, 0] += (
            self.recovery * ages**0.5 * rng.exponential(size=len(ages)) * (rng.random(len(ages)) < 0.4)
        )
        wear[:, 4] = np.minimum(lost[:, 4], 1)
        return [Wear(*row) for row in np.maximum(wear, [0.2, 0.2, 0.2, 0.2, 0])]


def _uneven(volts: Array) -> Array:
    """An electrode whose parts no longer fill together. Its steep ends stay, since they set the capacity."""
    inside = np.clip(np.minimum(FILLING, 1 - FILLING) / 0.12, 0, 1) ** 2
    middle = np.clip(volts, volts[-40], volts[40])
    return volts + inside * (gaussian_filter1d(middle, 55, mode="nearest") - middle)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def aged_cells(
    kind: CellType, name: str, cells: int, checkups: int, rng: np.random.Generator, varied: bool = False
) -> Iterator[Run]:
    """Labelled charges over the lives of one type's cells, whose nominal capacity is 1 Ah.

    Each is one settled step, unless `varied`. Then the first cell starts new, and charges come as in use.
    """
    fastest = min(3.0, (0.13 if kind.chemistry == "LFP" else 0.25) / kind.volts_per_C)
    c_rate, temperature_C = _log_uniform(rng, 0.25, fastest), rng.uniform(20, 45)
    discharge_c_rate, noise_V = rng.uniform(0.3, 1.0), _log_uniform(rng, 1e-4, 1e-3)
    if varied and rng.random() < 0.3:
        discharge_c_rate = max(discharge_c_rate, min(c_rate * rng.uniform(1, 2), fastest))
    nominal = np.ptp(kind.limits(Wear(), discharge_c_rate)) / rng.uniform(0.9, 1.05)
    label_noise, span = _log_uniform(rng, 0.0004, 0.004), rng.uniform(0.7, 1.25)
    # Most campaigns hold one condition. Some vary it from cell to cell, and some from charge to charge.
    by_cell, by_charge = rng.permutation(np.eye(6)[0])[:2]
    protocol = Protocol.random(rng) if varied else None
    for number in range(cells):
        ages = span * rng.lognormal(0, 0.1) * (np.arange(checkups) + rng.random(checkups)) / checkups
        if varied and number == 0:
            ages[:2] = np.array([0.001, 0.01]) * rng.lognormal(0, 0.7)
        unlike = by_cell * rng.normal(size=2) + by_charge * rng.normal(size=(checkups, 2))
        c_rates = np.clip(c_rate * np.exp(0.5 * unlike[:, 0]), 0.1, 1.2 * fastest)
        temperatures_C = np.clip(temperature_C + 8 * unlike[:, 1], 5, 50)
        # Each cycler channel has its own errors, and each fixture its own contact resistance.
        own_V = kind.scatter * rng.normal(0, 0.002, (2, len(WAVES)))
        own_V[0, 0] += rng.normal(0, kind.contact_V) * c_rate**0.7
        drift_V = kind.drift_V * rng.lognormal(0, 0.1 * kind.scatter) + own_V[1]
        bias = kind.scatter * rng.normal(0, 0.002)
        for cycle, wear in enumerate(kind.life(ages, rng)):
            empty, full = kind.limits(wear, discharge_c_rate)
            early = np.array([1 - np.exp(-ages[cycle] / 0.15), np.sin(np.pi * ages[cycle])])
            soh = (
                (full - empty) / nominal
                + bias
                + kind.passing_soh * early[0]
                + label_noise * rng.standard_t(4)
            )
            charge, volts = kind.voltage_V(wear, c_rates[cycle], temperatures_C[cycle])
            error_V = (own_V[0] + ages[cycle] * drift_V + rng.normal(0, noise_V, len(WAVES))) @ WAVES
            error_V += early @ kind.passing_V @ RIPPLES
            volts = np.maximum.accumulate(volts + error_V)
            start, end = empty + 0.04 * nominal, np.interp(kind.limits_V[1], volts, charge)
            if soh < 0.6 or end - start < 0.15 * nominal:
                continue
            if protocol is None:
                rows = np.linspace(start, end, ROWS)
                time_s = 3600 * (rows - start) / nominal / c_rates[cycle]
                signals = time_s, np.interp(rows, charge, volts), np.broadcast_to(c_rates[cycle], ROWS)
            else:
                open_V = kind.voltage_V(wear, 0.0)[1] + error_V
                # A laboratory's cell is charged from empty. Its siblings may be in use.
                own = protocol.in_use(rng) if number and rng.random() < 0.3 else protocol
                signals = own.signals(
                    (charge - empty) / nominal, open_V, volts, c_rates[cycle], kind.limits_V[1]
                )
            yield Run(
                f"{name}/{number}#{cycle}",
                time_s=signals[0],
                voltage_V=signals[1] + rng.normal(0, noise_V, len(signals[0])),
                current_A=signals[2],
                temperature_C=np.broadcast_to(temperatures_C[cycle], len(signals[0])),
                capacity_Ah=1.0,
                cell=f"{name}/{number}",
                soh=float(soh),
                cycle=float(round(1000 * ages[cycle])),
            )


def aged_fleet(
    types: range, seed: int, cells: int = 4, checkups: int = 30, varied: bool = False
) -> Iterator[Run]:
    """The charges of these numbered cell types. A type depends on its number and the seed alone."""
    shares = np.array([family.share for family in CHEMISTRIES.values()])
    for number in types:
        rng = np.random.default_rng([seed, number])
        kind = CellType.random(str(rng.choice(list(CHEMISTRIES), p=shares / shares.sum())), rng)
        yield from aged_cells(kind, f"{kind.chemistry} {number}", cells, checkups, rng, varied)
