import numpy as np
import pytest

from socft import SocftError
from socft.physics.dfn import protocols
from socft.physics.dfn.cycler import Cycler
from socft.physics.dfn.parameter_sets import Cell
from socft.physics.loads.routes import Route, generate_route
from socft.physics.loads.vehicle import SALOON

pybamm = pytest.importorskip("pybamm")

DOYLE = Cell("doyle")


def discharged(ambient_C):
    cycler = Cycler(DOYLE, ambient_C)
    cycler.discharge(1)
    return cycler.run("1C")


def test_the_doyle_cell_matches_an_independent_simulation(shared_data):
    time_s, voltage_V = np.loadtxt(shared_data / "doyle-1c-discharge.csv", delimiter=",", skiprows=1).T
    run = discharged(24.85)
    error_V = (np.interp(time_s, run.time_s, run.voltage_V) - voltage_V)[voltage_V > 3]
    assert np.sqrt(np.mean(error_V**2)) < 0.010
    assert run.time_s[-1] == pytest.approx(time_s[-1], rel=0.005)


def test_a_colder_cell_gives_less_charge():
    left = [discharged(ambient_C).soc[-1] for ambient_C in (0, 25, 45)]
    assert left[0] > left[1] > left[2] > 0


def test_the_designed_profile_keeps_its_limits_and_its_charge():
    cycler = Cycler(DOYLE, 25)
    protocols.designed(cycler, 1, 2)
    run = cycler.run("designed")
    assert (run.voltage_V.min(), run.voltage_V.max()) == pytest.approx((2.0, 4.2237), abs=1e-3)
    assert (run.current_A.min(), run.current_A.max()) == pytest.approx((-35, 17.5))
    assert (run.step_s[1:] > 0).all()
    assert run.soc == pytest.approx(1 + run.charged_Ah() / run.capacity_Ah, abs=1e-3)
    tapering = (run.voltage_V > 4.22) & (run.current_A > 0) & (run.current_A < 1)
    assert run.soc[tapering].min() > 0.97


def test_a_drive_from_full_has_its_regeneration_capped():
    cycler = Cycler(DOYLE, 10)
    cycler.drive(np.array([1.0, 1.0, -2.0, -2.0, -2.0]), 4, to_soc=0.9)
    run = cycler.run("drive")
    assert run.voltage_V.max() < cycler.dfn.full_V + 1e-3
    assert run.current_A[:4].max() < 0.1 < 10 < run.current_A.max()
    assert run.step_s[1:] == pytest.approx(1)


def test_a_step_that_is_beyond_a_limit_already_logs_nothing():
    cycler = Cycler(DOYLE, 25)
    cycler.discharge(1)
    rows = len(cycler.run("empty"))
    cycler.pulse(-2, 17)
    assert len(cycler.run("empty")) == rows


def test_hppc_pulses_at_every_level_down_and_up():
    cycler = Cycler(DOYLE, 25)
    protocols.hppc(cycler)
    run = cycler.run("hppc")
    pulsing = np.isclose(run.current_A, -17.5)
    starts = np.flatnonzero(pulsing[1:] & ~pulsing[:-1])
    assert run.soc[starts[:18]] == pytest.approx(1 - 0.05 * np.arange(18), abs=0.002)
    assert run.soc[starts[-12:-4]] == pytest.approx(0.45 + 0.05 * np.arange(8), abs=0.002)
    assert run.step_s[pulsing][:17].sum() == pytest.approx(17)


def test_the_example_cell_has_its_stated_ratings():
    cycler = Cycler(Cell("nmc58"), 25)
    cycler.discharge(1, to_soc=0.5)
    cycler.rest(3600)
    cycler.pulse(-1, 10)
    voltage_V = cycler.run("pulse").voltage_V
    resistance_ohm = (voltage_V[-11] - voltage_V[-10:]) / 58
    assert 0.6e-3 < resistance_ohm.min() < resistance_ohm.max() < 0.8e-3
    assert cycler.capacity_Ah == pytest.approx(58, rel=0.01)


def test_a_drive_is_scaled_to_its_peak_and_must_drain_the_cell():
    city = generate_route("city", 600, 0)
    assert protocols.drive_load(city, SALOON, 25, 1.5, 4).min() == -1.5
    downhill = Route("descent", city.time_s, city.speed_m_s, city.grade - 0.2)
    with pytest.raises(SocftError, match="descent would not empty"):
        protocols.drive_load(downhill, SALOON, 25, 1.5, 4)
