import numpy as np
import pytest

from socft import SocftError
from socft.physics.loads.routes import ROUTE_STYLES, Route, generate_route, read_route
from socft.physics.loads.vehicle import SALOON, Vehicle, read_vehicle

IDEAL = Vehicle(
    mass_kg=1000,
    rotating_mass_share=0,
    drag_a_N=0,
    drag_c_N_s2_m2=0,
    gearbox_efficiency=1,
    motor_efficiency=1,
    inverter_efficiency=1,
    accessories_W=0,
    climate_control=False,
    series=1,
    parallel=1,
)


def route(speeds, grade=0.0, step_s=1.0):
    return Route(
        "test", step_s * np.arange(len(speeds)), np.array(speeds, float), np.full(len(speeds), grade)
    )


def drawn_J(vehicle, driven):
    return -(vehicle.cell_power_W(driven, 22) * driven.step_s).sum() * vehicle.cells


def written(tmp_path, text, name="route.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize("step_s", [0.1, 1, 7])
def test_speeding_up_takes_the_kinetic_energy_of_vehicle_and_payload(step_s):
    loaded = IDEAL.model_copy(update={"payload_kg": 200})
    assert drawn_J(loaded, route([0, 3, 11, 20], step_s=step_s)) == pytest.approx(1200 * 20**2 / 2)


def test_climbing_takes_the_potential_energy():
    assert drawn_J(IDEAL, route([10] * 11, grade=0.75)) == pytest.approx(1000 * 9.81 * 60)


def test_cruising_power_is_drag_over_efficiency_plus_accessories_shared_among_the_cells():
    drag_W = 185.58 * 30 + 0.51 * 30**2 + 0.35 * 30**3
    expected_W = -(drag_W / (0.97 * 0.92 * 0.97) + 250 + 80 * 20) / (96 * 31)
    assert SALOON.cell_power_W(route([30, 30]), 0) == pytest.approx(expected_W)


@pytest.mark.parametrize(
    ("changes", "recovered_J"),
    [
        ({"motor_efficiency": 0.8}, 40_000),
        ({"regeneration_share": 0.5}, 25_000),
        ({"regeneration_limit_W": 1000}, 2000),
    ],
)
def test_braking_recovers_only_what_the_drive_allows(changes, recovered_J):
    assert drawn_J(IDEAL.model_copy(update=changes), route([10, 5, 0])) == pytest.approx(-recovered_J)


def test_the_cabin_costs_least_in_mild_weather():
    assert [SALOON.accessory_power_W(at_C) for at_C in (-10, 22, 40)] == [2650, 250, 1410]


def test_a_vehicle_file_names_every_fault(tmp_path):
    path = written(tmp_path, "mass_kg = -1\nseries = 96\nparalel = 2", "car.toml")
    with pytest.raises(SocftError) as refusal:
        read_vehicle(path)
    for words in ("car.toml", "'mass_kg'", "'drag_a_N' is missing", "Did you mean 'parallel'?"):
        assert words in str(refusal.value)


@pytest.mark.parametrize(
    "text",
    [
        "time_s,speed_m_s\n5,0\n65,10",
        "Time (min);Speed (km/h)\n0;0,0\n1;36,0",
        "time\tVehicle speed [mph]\tgrade_percent\n0\t0\t0\n60\t22.3694\t0\n\n",
    ],
)
def test_a_route_is_read_in_the_units_of_its_headings(tmp_path, text):
    read = read_route(written(tmp_path, text))
    assert read.time_s == pytest.approx([0, 60])
    assert read.distance_m[-1] == pytest.approx(300, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time_s,speed\n0,0\n1,30", "unit of 'speed' is unclear"),
        ("time_s,speed_m_s,grade\n0,0,1\n1,3,1", "unit of 'grade' is unclear"),
        ("time_s,speed_m_s\n0,0\n1,130", "468 km/h"),
        ("time_s,speed_m_s,grade_fraction\n0,0,4\n1,3,4", "400%"),
        ("time_s,speed_m_s\n0,0\n1,", "line 3"),
        ("time_s,speed_m_s\n1,0\n1,3", "time that rises"),
        ("time_s,speed_m_s\n0,0\n1,0", "must move"),
        ("time_s,power_W\n0,0\n1,3", "one speed column"),
        ("", "not a CSV"),
    ],
)
def test_an_unclear_route_is_refused(tmp_path, text, words):
    with pytest.raises(SocftError, match=f"route.csv.*{words}"):
        read_route(written(tmp_path, text))


@pytest.mark.parametrize("style", ROUTE_STYLES)
def test_generated_routes_are_seeded_and_can_be_driven(style):
    first, again, other = (generate_route(style, 1800, seed) for seed in (1, 1, 2))
    assert np.array_equal(first.speed_m_s, again.speed_m_s)
    assert not np.array_equal(first.speed_m_s[:1800], other.speed_m_s[:1800])
    assert first.speed_m_s[0] == first.speed_m_s[-1] == first.speed_m_s.min() == 0
    assert np.abs(np.diff(first.speed_m_s)).max() <= 3
    assert 80 < drawn_J(SALOON, first) / 3.6 / first.distance_m[-1] < 220  # Wh/km
