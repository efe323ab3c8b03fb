"""How far a vehicle gets on a route that repeats until its cells reach a cut-off."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np

from socft.errors import ModelError, SocftError
from socft.learning.evaluation.validity import range_warnings
from socft.logs.run import Array, Run
from socft.physics.loads.routes import Route
from socft.physics.loads.vehicle import Vehicle
from socft.store.model import StoredModel
from socft.voltage.range.discharge import HIGHEST_V, Cell
from socft_cards.record import Part

if TYPE_CHECKING:
    from socft.voltage.networks.base import VoltageNetwork

FORMAT_VERSION = 1
LONGEST_H = 200
TEMPERATURES_C = (-50.0, 70.0)
# A voltage cut-off before this share of the charge is used means too weak a pack, not an empty one.
POWERED_SHARE = 0.5
NOTABLE_CLIMB_M = 20.0


@dataclass(frozen=True)
class Conditions:
    """The flags of `socft range`. What is None comes from the model, or for the cell from the air."""

    ambient_C: float
    initial_soc: float
    cutoff_soc: float
    cutoff_V: float | None = None
    cell_C: float | None = None
    capacity_Ah: float | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.cutoff_soc < self.initial_soc <= 1:
            raise SocftError(
                f"--soc {self.initial_soc:g} and --cutoff-soc {self.cutoff_soc:g} must be fractions "
                "from 0 to 1, and --soc the higher. Pass 0.8 for 80 %."
            )
        low_C, high_C = TEMPERATURES_C
        for flag, value in (("--temperature", self.ambient_C), ("--cell-temperature", self.cell_C)):
            if value is not None and not low_C <= value <= high_C:
                raise SocftError(f"{flag} {value:g} is outside {low_C:g} to {high_C:g}. Give it in °C.")
        if self.cutoff_V is not None and not 0 < self.cutoff_V < HIGHEST_V:
            raise SocftError(
                f"--cutoff-voltage {self.cutoff_V:g} is not a cell's. Give it in V for one cell."
            )
        if self.capacity_Ah is not None and not 0 < self.capacity_Ah < math.inf:
            raise SocftError(f"--capacity {self.capacity_Ah:g} is not a capacity. Give one cell's, in Ah.")


class Range(Part):
    """What `socft range --json` prints."""

    format_version: int = FORMAT_VERSION
    range_km: float
    simple_range_km: float
    hours: float
    stopped_by: str  # "soc" or "voltage"
    final_soc: float
    cutoff_soc: float
    cutoff_V: float
    route_km: float
    arrival_soc: float | None  # after driving the route once; None if it does not get there
    consumption_Wh_km: float
    delivered_kWh: float
    steady_kWh: float
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Trip:
    summary: Range
    distance_km: Array
    soc: Array
    voltage_V: Array


def drive(model: StoredModel, route: Route, vehicle: Vehicle, conditions: Conditions) -> Trip:
    cell = _cell(model, conditions)
    cell_C = conditions.ambient_C if conditions.cell_C is None else conditions.cell_C
    lap = _lap(route)
    lap_W = vehicle.cell_power_W(lap, conditions.ambient_C)[1:]
    power_W = _repeated(lap_W, cell, route.name)
    run = cell.discharge(np.arange(len(power_W), dtype=float), power_W, np.full(len(power_W), cell_C))
    soc = cell.soc(run)
    distance_km = np.r_[0, np.resize(lap.mean_speed_m_s[1:], len(run) - 1)].cumsum() / 1000
    _check_powered(run, cell, vehicle, distance_km[-1], route.name)
    route_km = lap.distance_m[-1] / 1000
    consumption_Wh_km = -lap_W.sum() / 3600 * vehicle.cells / route_km
    steady_Wh = cell.steady_energy_Wh(cell_C) * vehicle.cells
    summary = Range(
        range_km=distance_km[-1],
        simple_range_km=steady_Wh / consumption_Wh_km,
        hours=run.time_s[-1] / 3600,
        stopped_by="soc" if soc[-1] <= cell.cutoff_soc else "voltage",
        final_soc=soc[-1],
        cutoff_soc=cell.cutoff_soc,
        cutoff_V=cell.cutoff_V,
        route_km=route_km,
        arrival_soc=soc[len(lap) - 1] if len(run) > len(lap) else None,
        consumption_Wh_km=consumption_Wh_km,
        delivered_kWh=-power_W[: len(run)].sum() / 3.6e6 * vehicle.cells,
        steady_kWh=steady_Wh / 1000,
        warnings=_warnings(model, lap, run),
    )
    return Trip(summary, distance_km, soc, run.voltage_V)


def _cell(model: StoredModel, conditions: Conditions) -> Cell:
    config = model.config
    if config.task != "voltage":
        raise ModelError(
            f"{model.name} estimates {config.task.upper()}, and range needs a voltage model. "
            "Make one with: socft adapt --task voltage --cell LOG"
        )
    capacity_Ah = model.capacity_for(conditions.capacity_Ah)
    cutoff_V = conditions.cutoff_V or config.valid_range.voltage_V[0]
    network = cast("VoltageNetwork", model.network)
    return Cell(network, capacity_Ah, conditions.initial_soc, conditions.cutoff_soc, cutoff_V)


def _lap(route: Route) -> Route:
    if route.time_s[-1] > LONGEST_H * 3600:
        raise SocftError(f"{route.name}: the route lasts over {LONGEST_H} hours. Check the unit of its time.")
    lap = route.every_second()
    if not lap.distance_m[-1] > 0:
        raise SocftError(
            f"{route.name}: at one row a second the vehicle does not move. Check its time column."
        )
    return lap


def _repeated(lap_W: Array, cell: Cell, name: str) -> Array:
    """The lap's power from a first row at rest, repeated until it asks for more than any cell could hold."""
    lap_Wh, full_Wh = -lap_W.sum() / 3600, HIGHEST_V * cell.capacity_Ah
    if lap_Wh <= 0:
        raise SocftError(
            f"{name}: this route gives back more energy than it takes, so repeating it has no range. "
            "Add the way back, or check the sign of its grade."
        )
    most_Wh = full_Wh * (cell.initial_soc - cell.cutoff_soc)
    laps = math.ceil(most_Wh / lap_Wh) + 1
    if (laps - 2) * len(lap_W) > LONGEST_H * 3600:
        raise SocftError(
            f"{name}: the pack would last about {LONGEST_H} hours or more on this route. Check the vehicle's "
            "series and parallel counts, and the unit of the speed."
        )
    charged_Wh = np.r_[0, np.tile(lap_W, laps)].cumsum() / 3600
    # A full pack takes no regeneration; the brakes do.
    charged_Wh -= np.maximum.accumulate(np.maximum(charged_Wh - full_Wh * (1 - cell.initial_soc), 0))
    rows = np.argmax(charged_Wh < -most_Wh) + 1
    return np.diff(charged_Wh[:rows], prepend=0) * 3600


def _check_powered(run: Run, cell: Cell, vehicle: Vehicle, distance_km: float, name: str) -> None:
    soc = cell.soc(run)[-1]
    if cell.initial_soc - soc >= POWERED_SHARE * (cell.initial_soc - cell.cutoff_soc):
        return
    cell_W = -run.voltage_V[-1] * run.current_A[-1]
    raise SocftError(
        f"{name}: the pack cannot power this route. After {distance_km:.1f} km, at {100 * soc:.0f} % SOC and "
        f"{run.temperature_C[-1]:g} °C, {cell_W * vehicle.cells / 1000:.3g} kW pulls its {vehicle.series}s"
        f"{vehicle.parallel}p cells of {cell.capacity_Ah:.3g} Ah below {cell.cutoff_V:g} V. Give the vehicle "
        "more cells, or try a gentler route, a higher --soc or --cell-temperature, or a "
        "lower --cutoff-voltage."
    )


def _warnings(model: StoredModel, lap: Route, run: Run) -> list[str]:
    sentences = range_warnings(run, model.config.valid_range)
    if model.config.capacity_Ah is None:
        sentences.append(
            f"{model.name} is not adapted, so this is the range of a middling cell, not of yours."
        )
    climb_m = float(np.sum(lap.mean_speed_m_s * lap.step_s * np.sin(np.arctan(lap.grade))))
    if abs(climb_m) > NOTABLE_CLIMB_M and len(run) > len(lap):
        sentences.append(
            f"{lap.name} ends {climb_m:+.0f} m from its starting height, and so does every repeat."
        )
    return sentences
