import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import socft
from socft.learning.network import Estimate
from socft.physics.loads.routes import Route
from socft.physics.loads.vehicle import Vehicle
from socft.voltage.range.discharge import Cell
from socft.voltage.range.trip import Conditions, drive
from support.circuits import CAPACITY_AH, circuit_run
from support.toy import run_socft, toy_base

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
# 450 N at 20 m/s is 9 kW, or 3 W a cell.
CART = Vehicle(
    mass_kg=1000,
    drag_a_N=450,
    drag_c_N_s2_m2=0,
    gearbox_efficiency=1,
    motor_efficiency=1,
    inverter_efficiency=1,
    accessories_W=0,
    series=100,
    parallel=30,
)


class Resistor:
    """3.7 V behind 0.1 Ω for each Ah, whose current at any power is the root of a quadratic."""

    inputs = "current"

    def simulate(self, given, step_s):
        return Estimate(3.7 + 0.1 * given[:, 1], np.zeros(len(given)))


def table(run):
    return pl.DataFrame(
        {name: getattr(run, name) for name in ("time_s", "voltage_V", "current_A", "temperature_C", "soc")}
    )


def cruise(grade=0.0):
    return Route("cruise", np.array([0.0, 600.0]), np.full(2, 20.0), np.full(2, grade))


def adapted(base):
    logs = [table(circuit_run(temperature_C, seed)) for seed, temperature_C in enumerate((0.0, 25.0))]
    return socft.load(base).adapt(logs, capacity_Ah=CAPACITY_AH, compare=False, steps_factor=0.08)


@pytest.fixture(scope="module")
def model():
    return adapted("voltage-base")


@pytest.fixture(scope="module")
def folder(model, tmp_path_factory):
    return model.save(tmp_path_factory.mktemp("range") / "model")


@pytest.fixture
def ranged(folder, tmp_path, monkeypatch, capsys):
    """Runs the command on the example route, with enough small cells for the example car."""
    monkeypatch.chdir(tmp_path)
    Path("car.toml").write_text((EXAMPLES / "car.toml").read_text().replace("parallel = 3", "parallel = 40"))

    def run(*flags, model=folder, route=EXAMPLES / "route.csv", vehicle="car.toml"):
        status = run_socft("range", model, "--route", route, "--vehicle", vehicle, *flags)
        return status, *capsys.readouterr()

    return run


def test_a_steady_power_draws_the_current_that_the_quadratic_gives():
    run = Cell(Resistor(), 1.0, 1.0, 0.5, 2.5).discharge(np.arange(900.0), np.full(900, -12.0), np.zeros(900))
    amps = (3.7 - np.sqrt(3.7**2 - 4 * 0.1 * 12)) / 0.2
    np.testing.assert_allclose(run.current_A, -amps, rtol=1e-4)
    assert run.time_s[-1] == np.ceil(0.5 * 3600 / amps)


def test_a_discharge_ends_at_the_first_power_that_the_cell_cannot_give():
    power_W = np.r_[np.full(50, -1.0), -40.0, np.full(50, -1.0)]
    assert len(Cell(Resistor(), 1.0, 1.0, 0.0, 2.5).discharge(np.arange(101.0), power_W, np.zeros(101))) == 51


@pytest.mark.parametrize("base", ["voltage-base", "voltage-power-base"])
def test_the_power_of_a_new_run_reaches_the_cut_off_on_time(base, model):
    network = (model if base == "voltage-base" else adapted(base)).network
    run = circuit_run(10.0, seed=7)
    cell = Cell(network, CAPACITY_AH, 1.0, 0.2, 2.0)
    driven = cell.discharge(run.time_s, run.voltage_V * run.current_A, run.temperature_C)
    assert driven.time_s[-1] == pytest.approx(run.time_s[np.argmax(run.soc <= 0.2)], rel=0.01)


def test_a_steady_cruise_goes_as_far_as_the_cells_energy_allows(model):
    found = drive(model, cruise(), CART, Conditions(25.0, 0.9, 0.1)).summary
    # The known cell's mean OCV over that span, less its drop at 0.8 A.
    energy_Wh = 0.8 * CAPACITY_AH * (3.736 - 0.038) * CART.cells
    assert found.consumption_Wh_km == pytest.approx(125)
    assert found.range_km == pytest.approx(energy_Wh / 125, rel=0.01)
    assert found.simple_range_km == pytest.approx(found.range_km, rel=0.005)
    assert found.arrival_soc == pytest.approx(0.9 - 0.5 / 4.03 / CAPACITY_AH, abs=0.003)


def test_hard_driving_gets_less_energy_than_the_simple_estimate_counts_on(model):
    found = drive(model, cruise(0.1), CART, Conditions(0.0, 0.9, 0.2, cutoff_V=2.5)).summary
    assert found.range_km < 0.98 * found.simple_range_km
    assert any("starting height" in sentence for sentence in found.warnings)


def test_a_higher_cut_off_voltage_ends_the_drive_early(model):
    found = drive(model, cruise(), CART, Conditions(25.0, 1.0, 0.05, cutoff_V=3.55)).summary
    assert found.stopped_by == "voltage"
    assert found.final_soc == pytest.approx(0.29, abs=0.04)


def test_a_full_pack_takes_no_regeneration(model):
    valley = Route(
        "valley", np.array([0.0, 300, 301, 600]), np.full(4, 20.0), np.array([-0.1, -0.1, 0.1, 0.1])
    )
    assert drive(model, valley, CART, Conditions(25.0, 1.0, 0.5)).soc.max() == 1


def test_a_route_that_only_descends_is_refused(model):
    with pytest.raises(socft.SocftError, match="more energy than it takes"):
        drive(model, cruise(-0.1), CART, Conditions(25.0, 0.5, 0.1))


def test_the_command_prints_both_ranges_and_keeps_an_earlier_plot(ranged):
    Path("range.png").write_text("mine")
    status, out, _ = ranged("--temperature", 25, "--soc", 0.8)
    assert (status, Path("range.png").read_text()) == (0, "mine")
    assert Path("range-2.png").read_bytes().startswith(b"\x89PNG")
    status, cold, _ = ranged("--temperature", 0, "--soc", 0.8, "--json", "--cutoff-voltage", 2.5)
    warm_km, simple_km = (float(line[16:].split()[0]) for line in out.splitlines()[2:4])
    assert json.loads(cold)["range_km"] < 0.9 * warm_km < 0.9 * simple_km


@pytest.mark.parametrize(
    ("flags", "inputs", "words"),
    [
        ([], {"vehicle": EXAMPLES / "car.toml"}, "cannot power this route"),
        ([], {"route": "unclear.csv"}, "unit of 'speed' is unclear"),
        ([], {"model": "voltage-base"}, "does not know your cell's capacity"),
        (["--soc", 80], {}, "Pass 0.8 for 80 %"),
        (["--soc", "nan"], {}, "fractions"),
        (["--temperature", 273], {}, "in °C"),
        (["--cutoff-voltage", 300], {}, "one cell"),
        (["--capacity", 0], {}, "not a capacity"),
        (["--plot", "unclear.csv"], {}, "ends in .png"),
    ],
)
def test_bad_input_gets_one_message_and_no_plot(ranged, flags, inputs, words):
    Path("unclear.csv").write_text("time,speed\n0,0\n10,30\n")
    status, out, error = ranged(*flags, **inputs)
    assert (status, out) == (1, "")
    assert words in error
    assert not list(Path().glob("*.png"))


def test_a_model_of_another_task_is_refused():
    with pytest.raises(socft.SocftError, match="needs a voltage model"):
        drive(toy_base(), cruise(), CART, Conditions(25.0, 1.0, 0.05))
