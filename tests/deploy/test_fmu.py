import json
import shutil
import zipfile

import numpy as np
import pytest

from socft.deploy.c.fmu import to_fmu
from support.exported import AGREEMENT, cycling, table_of
from support.strings import toy_string
from support.toy import CAPACITY_AH, run_socft

fmpy = pytest.importorskip("fmpy", reason="needs FMPy, from the test extra")
from fmpy.build import build_platform_binary  # noqa: E402
from fmpy.fmi1 import FMICallException  # noqa: E402
from fmpy.validation import validate_fmu  # noqa: E402

START = {"capacity_Ah": CAPACITY_AH}


def unit_of(name, models, packages, folders, cells=None):
    path = folders[name] / f"{cells}.fmu"
    if not path.exists():
        path.write_bytes(to_fmu(packages[name], models[name].config, folders[name], cells).content)
    return str(path)


@pytest.fixture
def unit(models, packages, folders):
    return lambda name, cells=None: unit_of(name, models, packages, folders, cells)


def simulated(path, log, **start):
    """A step's inputs are set at its start, and its outputs come at its end."""
    step_s, inputs = log["time_s"][1], log.rename({"time_s": "time"}).to_numpy(structured=True)
    times = {"stop_time": step_s * len(log), "output_interval": step_s}
    return fmpy.simulate_fmu(path, input=inputs, start_values=START | start, **times)[1:]


def test_a_cell_is_valid_and_gives_what_predict_does(soc_model, unit):
    assert validate_fmu(unit("soc")) == []
    log = table_of(cycling(300, 2.0))
    given, expected = simulated(unit("soc"), log), soc_model.predict(log, capacity_Ah=CAPACITY_AH)
    for name in ("soc", "soc_low", "soc_high"):
        np.testing.assert_allclose(given[name], expected[name], atol=AGREEMENT)
    np.testing.assert_array_equal(given["status"], expected["status"].to_physical())
    np.testing.assert_allclose(given["learned_capacity_Ah"], expected["capacity_Ah"], rtol=1e-3)


def test_a_pack_is_valid_and_gives_what_predict_does(soc_model, unit):
    assert validate_fmu(unit("soc", 4)) == []
    log, _ = toy_string(rows=120, step_s=2.0)
    given = simulated(unit("soc", 4), log.drop("voltage_V"))
    expected = soc_model.predict(log, capacity_Ah=CAPACITY_AH)
    for name in ("soc", "soc_min", "soc_max", "weakest_cell", "soc_cell1", "soc_cell4"):
        np.testing.assert_allclose(given[name], expected[name], atol=AGREEMENT)


def test_a_voltage_model_is_a_unit_too(models, unit):
    assert validate_fmu(unit("voltage")) == []
    run = cycling(60, 2.0)
    given = simulated(unit("voltage"), table_of(run, ["time_s", "soc", "current_A", "temperature_C"]))
    np.testing.assert_allclose(
        given["voltage_V"], models["voltage"].network.estimate(run).value, atol=AGREEMENT
    )


def test_a_state_can_be_taken_away_and_put_into_another_instance(unit, tmp_path):
    folder, description = fmpy.extract(unit("soc", 4), tmp_path), fmpy.read_model_description(unit("soc", 4))
    places = {variable.name: [variable.valueReference] for variable in description.modelVariables}
    first, second = (fmpy.instantiate_fmu(folder, description) for _ in range(2))
    first.setReal(places["capacity_Ah"] + places["current_A"], [CAPACITY_AH, -4.0])
    first.doStep(0, 1)
    first.doStep(1, 30)
    second.setFMUState(second.deserializeFMUState(first.serializeFMUState(first.getFMUState())))
    before = first.getReal(places["soc"])
    second.doStep(31, 30)
    first.doStep(31, 30)
    assert first.getReal(places["soc"]) == second.getReal(places["soc"]) != before


def test_a_baseline_asks_for_the_capacity(unit, capfd):
    with pytest.raises(FMICallException):
        fmpy.simulate_fmu(unit("soc"), stop_time=1)
    assert "Set capacity_Ah" in capfd.readouterr().out


@pytest.mark.skipif(not shutil.which("cmake"), reason="needs cmake")
def test_fmpy_builds_the_same_unit_from_its_sources_and_the_standard_headers(unit, tmp_path):
    folder, log = fmpy.extract(unit("voltage"), tmp_path), table_of(cycling(20, 2.0), ["time_s", "current_A"])
    shutil.rmtree(tmp_path / "binaries")
    build_platform_binary(tmp_path)
    given, expected = (simulated(path, log)["voltage_V"] for path in (folder, unit("voltage")))
    np.testing.assert_allclose(given, expected, atol=1e-5)


def test_without_a_compiler_the_command_writes_a_unit_of_sources(small_fnn, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("socft.api.model.load", lambda name: small_fnn)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert run_socft("export", "any", "--format", "fmu", "--name", "unit", "--out", tmp_path, "--json") == 0
    assert "no binary" in json.loads(capsys.readouterr().out)["not_done"][0]
    assert "sources/unit.c" in zipfile.ZipFile(tmp_path / "unit.fmu").namelist()
    assert validate_fmu(str(tmp_path / "unit.fmu")) == []
