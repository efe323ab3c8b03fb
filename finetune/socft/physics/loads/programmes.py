"""Random test programmes for virtual cells: the C-rate that is asked of a cell each second."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from socft.logs.run import Array
from socft.physics.loads.routes import ROUTE_STYLES, generate_route
from socft.physics.loads.vehicle import SALOON

Part = Callable[[np.random.Generator], Array]

HIGHEST_RATE = 7.0
RATE_SPREAD = 0.4  # of the logarithm of a discharge's mean rate


@cache
def _wheel_power(style: str) -> Array:
    return SALOON.wheel_power_W(generate_route(style, 12_000, seed=0))


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def repeated(cycle: Array, seconds: int | np.integer, rng: np.random.Generator) -> Array:
    return cycle[(rng.integers(len(cycle)) + np.arange(seconds)) % len(cycle)]


def drive(rng: np.random.Generator) -> Array:
    """One lap driven again and again, as in a laboratory, or a long trip."""
    power = repeated(
        _wheel_power(ROUTE_STYLES[rng.integers(len(ROUTE_STYLES))]), rng.integers(500, 3000), rng
    )
    regeneration = 0.0 if rng.random() < 0.25 else rng.uniform(0.2, 0.85)
    drawn = np.where(power > 0, power, regeneration * power) + rng.choice([0, 0, 300, 1000])
    scale = min(_log_uniform(rng, 0.17, 1.5) / max(drawn.mean(), 1.0), HIGHEST_RATE / drawn.max())
    return repeated(-drawn * scale, rng.integers(1200, 14_000), rng)


def steps(rng: np.random.Generator) -> Array:
    """Held currents of random size and length."""
    count, hold_s = rng.integers(12, 60), _log_uniform(rng, 8, 150)
    levels = (rng.exponential(1, count) - rng.uniform(0, 0.5)) * (rng.random(count) > 0.2)
    cycle = np.repeat(levels, np.ceil(hold_s * rng.uniform(0.3, 1.7, count)).astype(int))
    scale = _log_uniform(rng, 0.2, 1.3) / max(cycle.mean(), 0.4)
    return repeated(-cycle * scale, rng.integers(1200, 10_000), rng)


def pulses(rng: np.random.Generator) -> Array:
    """A pulse test: a pair of pulses, a step down in SOC, and a rest."""
    pulse, step, pulse_s = rng.uniform(1, 4), _log_uniform(rng, 0.3, 1.2), rng.integers(10, 31)
    seconds = np.r_[pulse_s, rng.integers(40, 300), pulse_s, 60, int(300 / step), rng.integers(200, 1800)]
    return repeated(
        np.repeat([-pulse, 0, 0.7 * pulse, 0, -step, 0], seconds), rng.integers(3000, 12_000), rng
    )


def steady(rng: np.random.Generator) -> Array:
    rate = _log_uniform(rng, 0.15, 2.0) if rng.random() < 0.85 else _log_uniform(rng, 0.03, 0.15)
    return np.full(int(rng.uniform(0.1, 1.1) * 3600 / rate), -rate)


def rest(rng: np.random.Generator) -> Array:
    return np.zeros(int(_log_uniform(rng, 60, 7200)))


def charge(rng: np.random.Generator) -> Array:
    """At one current, or in falling steps. The cycler's voltage limit gives it a constant-voltage end."""
    rate = _log_uniform(rng, 0.15, 2.0)
    seconds = int(rng.uniform(0.3, 1.2) * 3600 / rate + rng.uniform(0, 2400))
    stages = 1 if rng.random() < 0.75 else rng.integers(2, 6)
    return rate * rng.uniform(0.6, 0.9) ** (np.arange(seconds) * stages // seconds)


def discharge(rng: np.random.Generator, seconds: int, rate: float, own: Sequence[Part] = ()) -> Array:
    """One load from full to empty, at a mean of about `rate`. `own` are loads from a user's logs."""
    if own and rng.random() < 0.3:
        kind = own[int(rng.integers(len(own)))]
    else:
        kind = drive if rng.random() < 0.8 else steps
    demand = repeated(kind(rng), seconds, rng)
    scale = rate * rng.lognormal(0, RATE_SPREAD) / max(-demand.mean(), 0.05)
    return np.r_[0, demand[1:] * min(scale, max(HIGHEST_RATE / -demand.min(initial=-0.1), 1))].astype(
        np.float32
    )


def programme(rng: np.random.Generator, seconds: int, own: Sequence[Part] = ()) -> tuple[float, Array]:
    """A starting SOC and a demand. `own` are loads from a user's logs, which replace half the drives."""
    start = 1.0 if rng.random() < 0.7 else rng.uniform(0.05, 0.95)
    parts, soc = [np.zeros(1) if rng.random() < 0.6 else rest(rng)[:1800]], start
    while sum(map(len, parts)) < seconds:
        if rng.random() < (0.55 if soc < 0.3 else 0.08 if soc < 0.85 else 0.0):
            part = np.r_[rest(rng)[:900], charge(rng)]
        else:
            kinds: list[Part] = [drive, steps, pulses, steady, rest]
            kind = kinds[rng.choice(len(kinds), p=[0.53, 0.14, 0.04, 0.14, 0.15])]
            if own and kind in (drive, steps) and rng.random() < 0.5:
                kind = own[int(rng.integers(len(own)))]
            part = kind(rng)
            # Stopping a little past empty leaves it to the cycler's cut-off to end the discharge.
            part = part[: 1 + np.searchsorted(np.maximum.accumulate(-np.cumsum(part)), 3600 * (soc + 0.01))]
        parts.append(part)
        soc = float(np.clip(soc + part.sum() / 3600, 0.0, 1.0))
    return start, np.concatenate(parts)[:seconds].astype(np.float32)


def service(
    rng: np.random.Generator, seconds: int, block_s: int, own: Sequence[Part] = ()
) -> tuple[float, Array, dict[int, float]]:
    """Days of use: trips and partial charges, with the BMS asleep between. Gives the sleeps by block too."""
    start = soc = rng.uniform(0.1, 1.0)
    parts: list[Array] = []
    sleeps_s: dict[int, float] = {}
    while (awake_s := sum(map(len, parts))) < seconds:
        if parts and rng.random() < 0.8:
            sleeps_s[awake_s // block_s] = round(_log_uniform(rng, 700, 200_000))
        if rng.random() < np.interp(soc, [0.2, 0.5, 0.85], [1, 0.35, 0]):
            part = charge(rng)[: int(_log_uniform(rng, 900, 9000))]
        else:
            kinds: Sequence[Part] = (
                own if own and rng.random() < 0.4 else [drive, drive, drive, steps, steady]
            )
            part = kinds[int(rng.integers(len(kinds)))](rng)[: int(_log_uniform(rng, 300, 3000))]
            part = part[: 1 + np.searchsorted(np.maximum.accumulate(-np.cumsum(part)), 3600 * (soc - 0.05))]
        part = np.r_[np.zeros(rng.integers(12, 60)), part, np.zeros(12)]
        parts.append(np.r_[part, np.zeros(-len(part) % block_s)])
        soc = float(np.clip(soc + part.sum() / 3600, 0.0, 1.0))
    return start, np.concatenate(parts)[:seconds].astype(np.float32), sleeps_s
