"""The release's models and stream state still open, and give its answers in every form."""

import shutil

import numpy as np
import polars as pl
import pytest

import socft
from release import observing
from release.observing import LOGS, RELEASE, keys

SURFACE, ANSWERS = observing.recorded("surface"), observing.recorded("answers")


def assert_close(today, released):
    """A recorded null is NaN: there is no estimate yet."""
    np.testing.assert_allclose(np.array(today, float), np.array(released, float), rtol=0, atol=1e-4)


def assert_released_columns(table, name):
    released = ANSWERS["predict"][name]
    assert table.columns[: len(released)] == list(released)
    for column, values in released.items():
        assert_close(table[column], values)


def assert_released_tensors(graph, name, form):
    """An added input would break every caller. An output may be added after the others."""
    today, released = observing.tensors(graph), SURFACE["onnx"][name][form]
    assert today["inputs"] == released["inputs"]
    assert today["outputs"][: len(released["outputs"])] == released["outputs"]


@pytest.mark.parametrize("name", LOGS)
def test_a_model_predicts_as_it_did(name):
    assert_released_columns(observing.predicted(name), name)


def test_the_command_writes_the_same_answers(tmp_path):
    observing.run("predict", RELEASE / "observer", RELEASE / "drive.csv", "--out", tmp_path)
    assert_released_columns(pl.read_csv(tmp_path / "drive.csv"), "observer")


@pytest.mark.parametrize("name", LOGS)
def test_a_model_shows_its_configuration_evaluation_and_network(name):
    model = socft.load(RELEASE / name)
    for part in ("config", "evaluation"):
        stored = observing.recorded(f"{name}/{part}")
        assert [key for key in stored if not hasattr(getattr(model, part), key)] == []
    assert (model.config.task, model.evaluation.name) == (stored["task"], name)
    assert sum(weights.numel() for weights in model.network.parameters()) == stored["parameters"]


def test_a_stream_carries_on_from_a_saved_state():
    stream, rows = socft.load(RELEASE / "observer").stream(), observing.samples("observer")
    later = rows[len(rows) // 2 :]
    assert_close(observing.streamed(stream.restore(RELEASE / "observer.state"), later), ANSWERS["stream"])
    # Unless a cold start answers otherwise, the above says nothing about the state.
    stream.reset()
    assert np.abs(observing.streamed(stream, later) - ANSWERS["stream"]).max() > 1e-3


@pytest.mark.parametrize("pack", [False, True])
def test_the_soc_baseline_carries_on_from_the_one_that_it_replaced(pack):
    def stream():
        return socft.load("soc-base").stream(1, capacity_Ah=58, pack=pack)

    # The released baseline ended at 95.2 %. This voltage alone suggests far less.
    sample = 120.0, 3.8, -11.0, 25.7
    restored, cold = stream().restore(RELEASE / "soc-base.state").step(*sample), stream().step(*sample)
    assert np.ravel(cold.value) + 0.15 < np.ravel(restored.value) < 0.952


def test_the_soh_baseline_keeps_the_estimate_of_the_one_that_it_replaced():
    stream = socft.load("soh-base").stream(capacity_Ah=5).restore(RELEASE / "soh-base.state")
    assert stream.step(9_690_900.0, 3.0, 0.0, 25.0).value == pytest.approx(0.91938, abs=1e-4)


@pytest.mark.parametrize("name", ["soc-virtual", "soc-lg-hg2", "soh-base"])
def test_no_other_model_takes_a_replaced_baselines_state(name):
    with pytest.raises(socft.ModelError, match="another model"):
        socft.load(name).stream(capacity_Ah=58).restore(RELEASE / "soc-base.state")


def test_a_stream_names_its_answers_and_takes_a_capacity():
    stream = socft.load(RELEASE / "observer").stream(cells=2)
    stream.capacity_Ah = [50, 55]
    answer = stream.step(time_s=0.0, voltage_V=3.9, current_A=-20.0, temperature_C=25.0)
    assert list(stream.capacity_Ah) == [50, 55] and list(answer._fields) == SURFACE["estimate_fields"]


@pytest.mark.parametrize("name", LOGS)
def test_adapting_a_model_again_gives_the_released_keys_and_model_onnx(name, tmp_path):
    record = observing.adapted(name, tmp_path / "model")
    assert set(SURFACE["json"][f"adapt {name}"]) - keys(record) == set()
    assert_released_tensors(observing.session(tmp_path / "model" / "model.onnx"), name, "whole")


@pytest.mark.parametrize("name", LOGS)
def test_the_exported_step_keeps_its_tensors_and_answers(name, tmp_path):
    report = observing.export(name, "onnx", tmp_path)
    assert set(SURFACE["json"]["export onnx"]) - keys(report) == set()
    graph = observing.session(tmp_path / "gauge.onnx")
    assert_released_tensors(graph, name, "step")
    assert_close(observing.stepped(name, graph), ANSWERS["steps"][name])


@pytest.mark.parametrize("name", ["observer", "kriging"])
def test_firmware_for_the_released_header_builds_and_gives_the_same_answers(name, tmp_path):
    compiler = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
    if not compiler:
        pytest.skip("needs a C compiler")
    with pytest.MonkeyPatch.context() as patch:
        if name == "kriging":  # the export's own optimised builds of it take ten seconds
            patch.setenv("PATH", str(tmp_path))
        report = observing.export(name, "c", tmp_path)
    missing = set(SURFACE["json"]["export c"]) - keys(report)
    assert {key for key in missing if report["cortex_m4"] or not key.startswith(".cortex_m4.")} == set()
    assert set(SURFACE["c_files"]) <= {path.name for path in tmp_path.iterdir()}
    assert_close(observing.from_firmware(name, tmp_path, compiler), ANSWERS["steps"][name])
