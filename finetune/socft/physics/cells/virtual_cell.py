"""A reduced-order cell, cheap enough to run in thousands and to fit in a second.

Its voltage is a plain function of the SOC, the temperature, the current and a fixed bank of lagged currents.
Temperature changes how much of each lag a process uses, never the lags, so a measured run is filtered once
however many cells are tried on it. Currents are C-rates and resistances are volts per C, at 25 °C.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from socft.logs.run import Array

SOC_GRID = np.linspace(-0.1, 1.1, 301)
LAGS_S = np.array([1.5, 6, 24, 96, 384, 1536, 6144], dtype=np.float32)
HEAT_LAG_S = 250.0
COLDNESS_AT_MINUS_10 = 4.5e-4  # 1/T, less that of 25 °C
HYSTERESIS_RATES = np.array([7.0, 45.0], dtype=np.float32)  # for each unit of SOC passed
SHAPE_SOC = np.array([0.0, 0.08, 0.17, 0.3, 0.5, 0.75, 1.0])
CORRECTION_SOC = np.r_[-0.04:0.2:0.02, 0.2:0.9:0.05, 0.9, 0.93, 0.96, 0.98, 0.99, 1.0]
# How measured cells depart from the plain laws. The cold is steeper than Arrhenius's law says, and the warm
# flatter, by this share.
BEND = 0.07
# Slow polarisation builds towards the end that a cell is heading for. On charge, the logarithm of its size
# rises at this slope through this SOC.
CHARGE_TILT, TILT_SOC = 1.25, 0.48
# Creep grows ever more slowly beyond the first rate. Its trait holds at the second.
CREEP_KNEE_C, CREEP_AT_C = 0.12, 0.4


class Trait(NamedTuple):
    """How one property is spread over cells: log-normally about `typical`, or normally."""

    typical: float
    spread: float
    with_size: float = 0.0  # its share in the spread from power cells to energy cells
    normal: bool = False


# Activation energies are divided by the gas constant, so they are in kelvin.
TRAITS = {
    "size": Trait(0, 1, normal=True),
    "ohmic": Trait(0.045, 0.65, 0.4),
    "ohmic_K": Trait(550, 0.6),
    "transfer": Trait(0.008, 0.6, 0.4),
    "transfer_K": Trait(7200, 0.13),
    "transfer_knee_V": Trait(0.13, 0.5),
    "transfer_charging": Trait(1.0, 0.25),
    "double_layer_s": Trait(0.15, 0.8),
    "film": Trait(0.005, 0.7, 0.4),
    "film_K": Trait(2400, 0.45),
    "electrolyte": Trait(0.03, 0.4, 0.35),
    "electrolyte_s": Trait(42, 0.5, 0.2),
    "electrolyte_K": Trait(2300, 0.25),
    "depletion_per_V": Trait(0.0, 0.8, normal=True),  # how the electrolyte's drop outgrows the load
    "diffusion": Trait(0.028, 0.6, 0.3),  # how far the surface's SOC trails, for each C
    "diffusion_s": Trait(350, 0.7, 0.2),
    "diffusion_K": Trait(4000, 0.25),
    "unevenness": Trait(0.65, 0.35),
    "creep": Trait(0.008, 0.9, 0.2),
    "creep_s": Trait(1500, 0.6),
    "creep_K": Trait(3600, 0.4),
    "hysteresis_V": Trait(0.006, 0.6),
    "low_hysteresis_V": Trait(0.008, 0.9),
    "hysteresis_K": Trait(1500, 0.5),
    "hysteresis_quickness": Trait(1.0, 1.0),
    "core_K_per_W": Trait(5, 0.9),  # of the core above the sensor, for each watt of heat in each Ah
    # A cell charged in the cold is less full than its label says, and gives up its charge sooner.
    "cold_shift": Trait(0.012, 0.018, normal=True),
    "cold_stretch": Trait(0.012, 0.025, normal=True),
}
# The logarithm of each process's factor at SHAPE_SOC.
SHAPES = {
    "transfer": np.array([1.8, 1.0, 0.4, 0.05, 0.0, 0.15, 0.6]),
    "electrolyte": np.array([0.7, 0.35, 0.25, 0.2, 0.0, 0.0, 0.0]),
    "diffusion": np.array([0.2, 0.15, 0.05, 0.1, 0.0, -0.25, -0.1]),
}
SHAPE_SPREAD = np.array([0.7, 0.55, 0.4, 0.3, 0.25, 0.3, 0.45])
DRAWS = len(TRAITS) + len(SHAPES) * len(SHAPE_SOC) + len(CORRECTION_SOC)


class Load(NamedTuple):
    """What a cell is going through. Each array broadcasts to [cells, rows]."""

    soc: Array
    temperature_C: Array
    rate: Array
    lagged: Array  # one more axis in front, for LAGS_S
    heating: Array  # the lagged square of the rate
    hysteresis: Array  # one more axis in front, for HYSTERESIS_RATES; +1 after a charge


@dataclass(frozen=True)
class Cells:
    """A batch of cells: each trait is [cells, 1] and each curve is [cells, SOC_GRID]."""

    traits: dict[str, Array]
    shapes: dict[str, Array]
    open_circuit_V: Array
    lifelike: bool = False  # with the departures of measured cells from the plain laws, as twins have

    @classmethod
    def from_draws(cls, draws: Array, open_circuit_V: Array, *, lifelike: bool = False) -> "Cells":
        """`draws` is [cells, DRAWS] and is standard normal over the population of cells."""
        traits = {}
        for column, (name, trait) in enumerate(TRAITS.items()):
            deviation = trait.spread * draws[:, column, None] + trait.with_size * draws[:, :1]
            value = trait.typical + deviation if trait.normal else trait.typical * np.exp(deviation)
            traits[name] = value.astype(np.float32)
        *bends, correction = np.split(
            draws[:, len(TRAITS) :], len(SHAPE_SOC) * np.arange(1, len(SHAPES) + 1), 1
        )
        shapes = {
            name: np.exp((typical + bend @ _SHAPE_MIX * SHAPE_SPREAD) @ _SHAPE_HATS).astype(np.float32)
            for (name, typical), bend in zip(SHAPES.items(), bends, strict=True)
        }
        # Steep parts of the curve are the least certain.
        room_V = 0.004 + 0.008 * np.minimum(np.abs(np.gradient(open_circuit_V, SOC_GRID, axis=-1)), 15)
        corrected_V = open_circuit_V + room_V * (correction @ _CORRECTION_MIX @ _CORRECTION_HATS)
        return cls(traits, shapes, corrected_V.astype(np.float32), lifelike)

    def take(self, index: Array) -> "Cells":
        traits, shapes = (
            {name: part[index] for name, part in table.items()} for table in (self.traits, self.shapes)
        )
        return Cells(traits, shapes, self.open_circuit_V[index], self.lifelike)

    def voltage_V(self, load: Load) -> Array:
        load = _tilted(load) if self.lifelike else load
        trait, coldness = self.traits, self._core_coldness(load)
        cold = np.maximum(coldness / COLDNESS_AT_MINUS_10, 0)
        soc = load.soc - cold * (trait["cold_shift"] + trait["cold_stretch"] * (1 - load.soc))
        place = _Place(soc, len(self.open_circuit_V))

        trail = self._trail(load, coldness) * place.look_up(self.shapes["diffusion"])
        # Parts of an electrode work harder than others, which rounds the curve's features under load.
        behind, ahead = (
            _Place(soc + trail * (1 + side * trait["unevenness"]), place.cells) for side in (-1, 1)
        )
        volts = (behind.look_up(self.open_circuit_V) + ahead.look_up(self.open_circuit_V)) / 2
        return volts + self._hysteresis_V(load, coldness) + self._drop_V(load, coldness, ahead)

    def trail(self, load: Load) -> Array:
        """How far the SOC at the particles' surface is above the true one, at half charge."""
        return (
            self._trail(load, self._core_coldness(load))
            * self.shapes["diffusion"][:, len(SOC_GRID) // 2, None]
        )

    def _trail(self, load: Load, coldness: Array) -> Array:
        trait, slower = self.traits, self._arrhenius("diffusion", coldness)
        return _relaxed(load.lagged, trait["diffusion_s"] * slower**0.6, 0.5) * (trait["diffusion"] * slower)

    def heat_resistance(self, temperature_C: Array, heating: Array) -> Array:
        """Watts of heat in each Ah, for each C² of a load whose mean square is `heating`."""
        coldness, trait = self._coldness(temperature_C), self.traits
        transfer = trait["transfer"] * self._arrhenius("transfer", coldness)
        linear = sum(
            trait[name] * self._arrhenius(name, coldness) for name in ("ohmic", "film", "electrolyte")
        )
        return linear + transfer / np.sqrt(1 + 0.2 * heating * (transfer / trait["transfer_knee_V"]) ** 2)

    def _core_coldness(self, load: Load) -> Array:
        heat_W = load.heating * self.heat_resistance(load.temperature_C, load.heating)
        return self._coldness(load.temperature_C + np.minimum(self.traits["core_K_per_W"] * heat_W, 25))

    def _coldness(self, temperature_C: Array) -> Array:
        straight = 1 / (temperature_C + 273.15) - 1 / 298.15
        return straight * (1 + self.lifelike * BEND * np.clip(straight / COLDNESS_AT_MINUS_10, -0.7, 1))

    def _arrhenius(self, process: str, coldness: Array) -> Array:
        return np.exp(self.traits[f"{process}_K"] * coldness)

    def _hysteresis_V(self, load: Load, coldness: Array) -> Array:
        trait = self.traits
        quick = trait["hysteresis_quickness"]
        state = (load.hysteresis[0] + quick * load.hysteresis[1]) / (1 + quick)
        # Silicon, and graphite's first stages, widen the loop towards empty.
        low_V = trait["low_hysteresis_V"] / (1 + np.exp(np.minimum(14 * (load.soc - 0.25), 30)))
        return (trait["hysteresis_V"] * self._arrhenius("hysteresis", coldness) + low_V) * state

    def _drop_V(self, load: Load, coldness: Array, surface: "_Place") -> Array:
        trait = self.traits
        ohmic, film, electrolyte, creep, transfer = (
            self._arrhenius(name, coldness) for name in ("ohmic", "film", "electrolyte", "creep", "transfer")
        )
        volts = (
            trait["ohmic"] * ohmic * load.rate + trait["film"] * film * (load.lagged[0] + load.lagged[1]) / 2
        )
        crept = _relaxed(load.lagged, trait["creep_s"], 1.5)
        volts = volts + trait["creep"] * creep * (_saturated(crept) if self.lifelike else crept)
        gradient = _relaxed(load.lagged, trait["electrolyte_s"] * np.sqrt(electrolyte), 1.5)
        gradient *= trait["electrolyte"] * electrolyte
        growth = np.exp(np.minimum(trait["depletion_per_V"] * np.abs(gradient), 1))
        volts += gradient * growth * surface.look_up(self.shapes["electrolyte"])
        # Butler-Volmer kinetics, behind a double layer that takes longer to charge as they slow down.
        delay_s = trait["double_layer_s"] * np.sqrt(transfer)
        rate = load.rate + delay_s / (delay_s + LAGS_S[0]) * (load.lagged[0] - load.rate)
        drive = (
            trait["transfer"] * transfer * surface.look_up(self.shapes["transfer"]) / trait["transfer_knee_V"]
        )
        drive = drive * np.where(rate > 0, rate * trait["transfer_charging"], -rate)
        return volts + np.sign(rate) * trait["transfer_knee_V"] * np.log(drive + np.sqrt(1 + drive * drive))


class _Place:
    """Where each SOC falls on SOC_GRID, for looking up each cell's own curves."""

    def __init__(self, soc: Array, cells: int) -> None:
        start, step = float(SOC_GRID[0]), float(SOC_GRID[1] - SOC_GRID[0])
        position = np.clip((soc - start) / step, 0, len(SOC_GRID) - 1.001)
        below = np.floor(position)
        self.cells, self.share = cells, position - below
        self.index = below.astype(np.intp) + len(SOC_GRID) * np.arange(cells)[:, None]

    def look_up(self, curves: Array) -> Array:
        flat = curves.ravel()
        below = flat.take(self.index)
        return below + self.share * (flat[1:].take(self.index) - below)


def _tilted(load: Load) -> Load:
    """The load with its slow lags as strong as a charge at this SOC makes them."""
    gain = np.expm1(CHARGE_TILT * (load.soc - TILT_SOC))
    is_slow = (LAGS_S > 10)[:, None, None]
    return load._replace(lagged=load.lagged + gain * (is_slow * np.maximum(load.lagged, 0)))


def _saturated(rate: Array) -> Array:
    return np.arcsinh(rate / CREEP_KNEE_C) * float(CREEP_AT_C / np.arcsinh(CREEP_AT_C / CREEP_KNEE_C))


def _relaxed(lagged: Array, time_constant_s: Array, tail: float) -> Array:
    """The current as a process of this time constant feels it. A tail of 0.5 gives diffusion's fast modes."""
    ratio = LAGS_S[:, None, None] / time_constant_s
    weights = np.sqrt(ratio) * (1 if tail == 0.5 else ratio) / (1 + ratio * ratio * ratio)
    return np.einsum("k...,k...->...", weights / weights.sum(axis=0), lagged)


def _hats(knots: Array) -> Array:
    return np.stack([np.interp(SOC_GRID, knots, unit) for unit in np.eye(len(knots))])


def _mix(count: int, neighbours: float) -> Array:
    """Turns independent draws into ones that are correlated with their neighbours."""
    places = np.arange(count)
    return np.linalg.cholesky(neighbours ** np.abs(places[:, None] - places)).T


_SHAPE_HATS, _SHAPE_MIX = _hats(SHAPE_SOC), _mix(len(SHAPE_SOC), 0.6)
_CORRECTION_HATS, _CORRECTION_MIX = _hats(CORRECTION_SOC), _mix(len(CORRECTION_SOC), 0.75)
