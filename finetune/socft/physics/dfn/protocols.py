"""Azkue's three kinds of test: the designed profile, HPPC and drives. Each starts from a full cell."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeInt

from socft.errors import SocftError
from socft.logs.run import Array
from socft.physics.dfn.cycler import Cycler
from socft.physics.loads.routes import ROUTE_STYLES, Route, generate_route
from socft.physics.loads.vehicle import SALOON, Vehicle
from socft.support.toml_files import suggestion
from socft_cards.record import Part

TESTS = ("designed", "hppc", *ROUTE_STYLES)
PAUSE_S = 1800.0
# Azkue does not list the levels of the partial cycles.
PARTIAL_SOCS = (1.0, 0.55, 0.85, 0.25, 0.6, 0.1, 0.4, 0.3, 0.95)
HPPC_PULSES_C = (-1.0, 1.0, -2.0, 2.0)
HPPC_PULSE_S = 17.0
GENERATED_ROUTE_S = 2 * 3600
LONGEST_DRIVE_H = 100

CRate = Annotated[float, Field(ge=0.01, le=20)]


class Conditions(Part):
    """What the tests are run under. The temperatures and rates default to Azkue's."""

    temperatures_C: tuple[Annotated[float, Field(ge=-40, le=80)], ...] = Field(
        default=(0, 10, 25, 45), min_length=1
    )
    charge_rates: tuple[CRate, ...] = Field(default=(0.05, 0.2, 0.5, 1), min_length=1)
    discharge_rates: tuple[CRate, ...] = Field(default=(0.05, 0.2, 0.5, 1, 2, 4), min_length=1)
    peak_rate: CRate = 2.0  # each drive is scaled to this
    knot_s: int = Field(default=4, ge=1, le=60)  # a drive's current is linear over this long
    seed: NonNegativeInt = 0


DEFAULT_CONDITIONS = Conditions()


def designed(cycler: Cycler, charge_rate: float, discharge_rate: float) -> None:
    """Full cycles, the same with pauses, partial cycles with pauses, and the same without."""
    for pause_s in (0.0, PAUSE_S):
        for charge in (cycler.charge, cycler.charge_fully):
            cycler.discharge(discharge_rate)
            cycler.rest(pause_s)
            charge(charge_rate)
            cycler.rest(pause_s)
    for pause_s in (PAUSE_S, 0.0):
        for before, soc in pairwise(PARTIAL_SOCS):
            if soc < before:
                cycler.discharge(discharge_rate, soc)
            else:
                cycler.charge(charge_rate, soc)
            cycler.rest(pause_s)


def hppc(cycler: Cycler) -> None:
    """Pulses at every 5 % of SOC, on the way down and on the way up, as far as the voltage limits allow."""
    levels = np.linspace(1, 0, 21)
    for move, socs in ((cycler.discharge, levels), (cycler.charge, levels[-2::-1])):
        for soc in socs:
            move(0.5, soc)
            cycler.rest(600.0)
            for c_rate in HPPC_PULSES_C:
                cycler.pulse(c_rate, HPPC_PULSE_S)
                cycler.rest(40.0, row_s=1.0)


def drive(cycler: Cycler, c_rates: list[float], knot_s: float) -> None:
    cycler.drive(np.array(c_rates), knot_s)


PROTOCOLS: dict[str, Any] = {"designed": designed, "hppc": hppc, "drive": drive}


class Trial(NamedTuple):
    """One run of one protocol. It is plain data, so that it can be hashed and sent to a worker."""

    name: str
    ambient_C: float
    protocol: str
    arguments: dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """Tests are named as in `TESTS`, or are routes."""

    tests: tuple[str | Route, ...] = TESTS
    conditions: Conditions = DEFAULT_CONDITIONS
    vehicle: Vehicle = SALOON

    def trials(self) -> list[Trial]:
        temperatures_C = self.conditions.temperatures_C
        trials = [each for test in self.tests for at_C in temperatures_C for each in self._trials(test, at_C)]
        names = [trial.name for trial in trials]
        if twice := [name for name in names if names.count(name) > 1]:
            raise SocftError(f"Two runs would be named {twice[0]}. Give each test, route and condition once.")
        return trials

    def _trials(self, test: str | Route, ambient_C: float) -> Iterator[Trial]:
        under, prefix = self.conditions, f"{ambient_C:g}C"
        if isinstance(test, str) and test not in TESTS:
            raise SocftError(f"There is no test '{test}'. {suggestion(test, list(TESTS))}")
        if test == "designed":
            for up, down in product(under.charge_rates, under.discharge_rates):
                name = f"{prefix}_designed_charge{up:g}_discharge{down:g}".replace(".", "p")
                yield Trial(
                    name, float(ambient_C), test, {"charge_rate": float(up), "discharge_rate": float(down)}
                )
        elif test == "hppc":
            yield Trial(f"{prefix}_hppc", float(ambient_C), test, {})
        else:
            seed = zlib.crc32(f"{under.seed} {prefix}".encode())
            route = test if isinstance(test, Route) else generate_route(test, GENERATED_ROUTE_S, seed)
            c_rates = drive_load(route, self.vehicle, ambient_C, under.peak_rate, under.knot_s)
            arguments = {"c_rates": c_rates.tolist(), "knot_s": under.knot_s}
            yield Trial(f"{prefix}_{route.name}", float(ambient_C), "drive", arguments)


def drive_load(route: Route, vehicle: Vehicle, ambient_C: float, peak_rate: float, knot_s: int) -> Array:
    """C-rates in proportion to the vehicle's power, averaged over `knot_s` and scaled to a peak discharge."""
    power_W = vehicle.cell_power_W(route.every_second(), ambient_C)[1:]
    means_W = np.pad(power_W, (0, -len(power_W) % knot_s), mode="edge").reshape(-1, knot_s).mean(axis=1)
    c_rates = means_W * peak_rate / max(-means_W.min(), 1e-9)
    if -c_rates.mean() < 1 / LONGEST_DRIVE_H:
        raise SocftError(
            f"The route {route.name} would not empty the cell in {LONGEST_DRIVE_H} h. "
            "Use one that does not only descend, or a higher peak rate."
        )
    return c_rates.round(4)
