"""Khanum's backward-looking vehicle model: from a route to the power of one cell."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from socft.logs.run import Array
from socft.physics.loads.routes import Route
from socft.support.toml_files import read_toml
from socft_cards.record import Part

GRAVITY_M_S2 = 9.81
HEATING_BELOW_C = 20.0
COOLING_ABOVE_C = 25.0

Efficiency = Annotated[float, Field(gt=0, le=1)]


class Vehicle(Part):
    """The keys of a vehicle's TOML file."""

    format_version: int = Field(default=1, le=1)
    name: str = "vehicle"
    mass_kg: PositiveFloat
    payload_kg: NonNegativeFloat = 0.0
    rotating_mass_share: NonNegativeFloat = 0.02
    # The road load that a coast-down test gives: A + B v + C v², with v in m/s.
    drag_a_N: NonNegativeFloat
    drag_b_N_s_m: float = 0.0
    drag_c_N_s2_m2: NonNegativeFloat
    gearbox_efficiency: Efficiency = 0.97
    motor_efficiency: Efficiency = 0.92
    inverter_efficiency: Efficiency = 0.97
    regeneration_share: float = Field(
        default=1.0, ge=0, le=1
    )  # of the braking power; friction takes the rest
    regeneration_limit_W: NonNegativeFloat | None = None
    accessories_W: NonNegativeFloat = 250.0
    climate_control: bool = True
    heating_W_K: NonNegativeFloat = 80.0
    series: PositiveInt
    parallel: PositiveInt

    @property
    def cells(self) -> int:
        return self.series * self.parallel

    def wheel_power_W(self, route: Route) -> Array:
        """The mean power at the wheels over the interval before each row. Braking is negative."""
        speed_m_s = route.mean_speed_m_s
        change_m_s = np.diff(route.speed_m_s, prepend=route.speed_m_s[0])
        acceleration = np.divide(change_m_s, route.step_s, out=np.zeros(len(route)), where=route.step_s > 0)
        inertia_N = (self.mass_kg * (1 + self.rotating_mass_share) + self.payload_kg) * acceleration
        drag_N = self.drag_a_N + self.drag_b_N_s_m * speed_m_s + self.drag_c_N_s2_m2 * speed_m_s**2
        climb_N = (self.mass_kg + self.payload_kg) * GRAVITY_M_S2 * np.sin(np.arctan(route.grade))
        return (inertia_N + drag_N + climb_N) * speed_m_s

    def accessory_power_W(self, ambient_C: float) -> float:
        """Lights and electronics, with Khanum's resistive heater and air conditioning."""
        if not self.climate_control:
            return self.accessories_W
        above_K = ambient_C - HEATING_BELOW_C
        if ambient_C > COOLING_ABOVE_C:
            return self.accessories_W + 700 - 5 * above_K + 1.4 * above_K**2
        return self.accessories_W + self.heating_W_K * max(-above_K, 0.0)

    def cell_power_W(self, route: Route, ambient_C: float) -> Array:
        """One cell's mean power over the interval before each row. Positive charges, as current does."""
        wheel_W = self.wheel_power_W(route)
        efficiency = self.gearbox_efficiency * self.motor_efficiency * self.inverter_efficiency
        recovered_W = np.clip(-wheel_W * efficiency * self.regeneration_share, 0, self.regeneration_limit_W)
        drawn_W = np.maximum(wheel_W, 0) / efficiency + self.accessory_power_W(ambient_C)
        return (recovered_W - drawn_W) / self.cells


# Khanum's mass, coast-down figures and 50 kWh pack, with a driver.
SALOON = Vehicle(
    name="saloon",
    mass_kg=1611,
    payload_kg=80,
    drag_a_N=185.58,
    drag_b_N_s_m=0.51,
    drag_c_N_s2_m2=0.35,
    series=96,
    parallel=31,
)


def read_vehicle(path: Path) -> Vehicle:
    return read_toml(path, Vehicle)
