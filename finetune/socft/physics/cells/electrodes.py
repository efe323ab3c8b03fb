"""Open-circuit potentials of electrode materials, and the cells that they pair into.

Each curve is a typical shape for its family, not a measurement of one product.
"""

from dataclasses import dataclass

import numpy as np

from socft.logs.run import Array

FILLING = np.linspace(0.0, 1.0, 1001)

# Volts against the metal, by the share of the material's sites that are filled.
# fmt: off
KNOTS: dict[str, dict[float, float]] = {
    "graphite": {0: 1.3, .005: .88, .015: .58, .03: .39, .05: .275, .08: .22, .12: .21, .15: .197, .2: .162,
                 .25: .137, .3: .129, .45: .124, .5: .116, .54: .095, .6: .087, .85: .083, .95: .075, 1: 0},
    "silicon": {0: 1.3, .03: .88, .1: .63, .2: .51, .4: .43, .55: .35, .7: .26, .85: .17, 1: 0},
    "coke": {0: 1.5, .1: .95, .3: .52, .5: .27, .7: .12, 1: 0},
    "hard carbon": {0: 1.9, .04: 1.15, .15: .7, .3: .35, .42: .14, .55: .1, .9: .06, 1: 0},
    "LTO": {0: 2.7, .02: 1.78, .05: 1.59, .1: 1.562, .9: 1.545, .96: 1.5, 1: 1.0},
    "NMC811": {0: 4.9, .1: 4.46, .19: 4.27, .25: 4.21, .32: 4.18, .38: 4.09, .45: 4.005, .55: 3.9,
               .65: 3.8, .75: 3.735, .85: 3.645, .93: 3.57, .98: 3.48, 1: 2.8},
    "NMC532": {0: 4.9, .15: 4.55, .25: 4.38, .35: 4.2, .45: 4.04, .55: 3.9, .65: 3.81, .75: 3.765,
               .85: 3.73, .93: 3.68, .98: 3.6, 1: 2.8},
    "NCA": {0: 4.9, .12: 4.45, .2: 4.28, .27: 4.19, .35: 4.12, .42: 4.03, .5: 3.965, .6: 3.86, .7: 3.77,
            .8: 3.7, .88: 3.61, .95: 3.52, .985: 3.4, 1: 2.8},
    "LCO": {0: 4.9, .3: 4.56, .4: 4.38, .47: 4.24, .52: 4.17, .58: 4.08, .68: 3.98, .76: 3.925,
            .85: 3.91, .95: 3.895, .985: 3.8, 1: 2.8},
    "LMO": {0: 4.9, .1: 4.5, .15: 4.22, .2: 4.15, .4: 4.125, .52: 4.1, .6: 4.04, .75: 4.0, .9: 3.96,
            .96: 3.88, 1: 2.8},
    "LFP": {0: 4.3, .008: 3.63, .02: 3.47, .05: 3.435, .5: 3.422, .85: 3.41, .94: 3.38, .98: 3.25, 1: 2.4},
    "sodium oxide": {0: 4.6, .1: 4.25, .2: 4.0, .3: 3.75, .45: 3.45, .58: 3.2, .68: 3.03, .8: 2.92, .92: 2.75,
                     .98: 2.5, 1: 1.6},
}
# fmt: on


@dataclass(frozen=True)
class Chemistry:
    positives: tuple[str, ...]  # the first leads a blend
    negatives: tuple[str, ...]
    lower_V: tuple[float, float]
    upper_V: tuple[float, ...]
    share: float  # of a random fleet


CHEMISTRIES = {
    "NMC": Chemistry(
        ("NMC532", "NMC811", "LMO"), ("graphite", "silicon"), (2.5, 3.0), (4.2, 4.2, 4.2, 4.35), 0.2
    ),
    "nickel-rich NMC": Chemistry(("NMC811", "NMC532"), ("graphite", "silicon"), (2.5, 2.9), (4.2,), 0.17),
    "NCA": Chemistry(("NCA", "NMC811"), ("graphite", "silicon"), (2.5, 2.9), (4.2,), 0.15),
    "LCO": Chemistry(("LCO", "NMC532"), ("graphite",), (2.7, 3.1), (4.2, 4.2, 4.35, 4.4), 0.1),
    "LMO": Chemistry(("LMO", "NCA"), ("graphite", "coke"), (2.5, 3.0), (4.15, 4.2), 0.06),
    "LFP": Chemistry(("LFP",), ("graphite",), (2.0, 2.5), (3.6, 3.65), 0.24),
    "LTO": Chemistry(("NMC532", "LMO", "LCO"), ("LTO",), (1.5, 1.8), (2.7, 2.8), 0.04),
    "sodium-ion": Chemistry(("sodium oxide",), ("hard carbon",), (1.5, 2.0), (3.9, 4.0, 4.1), 0.04),
}


def potential_V(material: str, rng: np.random.Generator | None = None) -> Array:
    """A material's potential over `FILLING`. With `rng`, one product's: its features moved and blurred."""
    filling, volts = np.array(list(KNOTS[material].items())).T
    blur = 0.006
    if rng is not None:
        widths = np.diff(filling) * rng.lognormal(0, 0.14, len(filling) - 1)
        drops = np.diff(volts) * rng.lognormal(0, 0.12, len(volts) - 1)
        middle_V = np.interp(0.5, filling, volts) + rng.normal(0, 0.006)
        filling, volts = np.r_[0, np.cumsum(widths)] / widths.sum(), np.r_[0, np.cumsum(drops)]
        volts = volts + middle_V - np.interp(0.5, filling, volts)
        blur = rng.uniform(0.003, 0.018)
    return _blurred(np.interp(FILLING, filling, volts), blur)


def _blurred(volts: Array, width: float) -> Array:
    """Round the corners, less so towards the steep ends."""
    offsets = np.linspace(-2, 2, 9)[:, None]
    widths = np.minimum(width, np.minimum(FILLING, 1 - FILLING) / 3)
    samples = np.interp(FILLING + offsets * widths, FILLING, volts)
    return np.average(samples, axis=0, weights=np.exp(-(offsets[:, 0] ** 2) / 2))


def blend_V(curves: list[Array], shares: Array) -> Array:
    """The potential of materials mixed in one electrode, where they share a voltage."""
    volts = np.unique(np.concatenate(curves))
    filled = [np.interp(volts, curve[::-1], FILLING[::-1]) for curve in curves]
    return np.interp(FILLING, np.average(filled, axis=0, weights=shares)[::-1], volts[::-1])


def random_electrode_V(materials: tuple[str, ...], rng: np.random.Generator) -> Array:
    """The first material, with some of each other one half of the time."""
    shares = [1.0]
    for material in materials[1:]:
        most = {"silicon": 0.25, "coke": 3.0}.get(material, 0.8)
        shares.append(rng.uniform(0, most) * (rng.random() < 0.5))
    return blend_V([potential_V(material, rng) for material in materials], np.array(shares))


def random_open_circuit_V(chemistry: str, soc: Array, rng: np.random.Generator) -> tuple[Array, float, float]:
    """One cell's open-circuit voltage at `soc`, and its lower and upper voltage limits."""
    family = CHEMISTRIES[chemistry]
    positive, negative = random_electrode_V(family.positives, rng), random_electrode_V(family.negatives, rng)
    lower_V, upper_V = rng.uniform(*family.lower_V), float(rng.choice(family.upper_V))
    # Charge is in units of the positive electrode's capacity; forming the cell cost it some lithium.
    lithium = 1 - rng.uniform(0.0, 0.16)
    usable = 1 - np.interp(upper_V + negative[700], positive[::-1], FILLING[::-1])
    negative_size = usable * rng.uniform(1.02, 1.35)
    charge = np.linspace(0, min(lithium, negative_size), 2000)
    volts = np.interp(lithium - charge, FILLING, positive) - np.interp(
        charge / negative_size, FILLING, negative
    )
    empty, full = np.interp([lower_V, upper_V - rng.uniform(0.003, 0.025)], volts, charge)
    curve = np.interp(empty + soc * (full - empty), charge, volts)
    # Past either end the voltage keeps running away, so that a limit is always met.
    return curve + 4 * np.minimum(soc, 0) + 0.5 * np.maximum(soc - 1, 0), lower_V, upper_V
