import json
import re
import shutil
import zlib
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from socft import ModelError
from socft.deploy.c import compilers
from socft.deploy.c.emulator import step_through
from socft.deploy.c.naming import comment
from socft.deploy.c.package import identifier, to_c
from socft.deploy.runtime import runtime_of
from socft.logs.public import public_runs
from support.aged import aged_runs
from support.exported import AGREEMENT, cycling, ragged, samples_of, table_of, untrained
from support.toy import CAPACITY_AH, run_socft

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
needs_cross_compiler = pytest.mark.skipif(
    not shutil.which(compilers.CROSS_COMPILER), reason="needs Debian's gcc-arm-none-eabi"
)
STRICT = ("-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Wshadow", "-Werror")


@pytest.fixture(scope="module")
def example(packages, folders):
    @cache
    def built(name, which="example"):
        return compilers.build_example(packages[name], folders[name], *STRICT, which=which)

    return built


@pytest.mark.parametrize("name", ["soc", "fnn", "soh", "voltage"])
def test_the_examples_pass_their_vectors_with_no_heap_and_no_global(packages, example, name):
    for which in compilers.example_names(packages[name]):
        assert re.fullmatch(r"(\d+) of \1 test vectors agree", compilers.replay_vectors(example(name, which)))
    source = packages[name].files[f"{name}.c"] + packages[name].files.get(f"{name}_pack.c", "")
    assert set(re.findall("#include <(.*)>", source)) == {"math.h", "string.h"}
    assert "alloc" not in source and not re.search(r"^ *static [^(]*[;=]", source, re.MULTILINE)


@pytest.mark.parametrize("name", ["soc", "soh", "voltage"])
def test_the_steps_are_short_and_have_names_and_comments(packages, name):
    steps = packages[name].source.steps
    functions = re.findall(r"(.*)\nstatic void (\w+)\(.*\n\{\n((?:.+\n)*?)\}", steps)
    assert len(functions) > 10 and max(body.count("\n") for _, _, body in functions) <= 60
    assert all(above.endswith("*/") for above, function, _ in functions if function != "advance")
    assert "half_width" in steps and not re.search(r"\b(x|table)\d+\b", steps)


def test_a_comment_of_the_network_cannot_leave_its_comment_in_c():
    assert comment("25 °C */ int x; /* ??/") == ["/* 25 deg C int x; / */"]


def test_vectors_that_disagree_are_refused(packages, tmp_path):
    package = packages["fnn"]
    spoilt = package.files["fnn.c"].replace("tanhf(", "sinf(")
    built = compilers.build_example(replace(package, files=package.files | {"fnn.c": spoilt}), tmp_path)
    with pytest.raises(ModelError, match="differs"):
        compilers.replay_vectors(built)


@pytest.mark.parametrize("name", ["soc", "fnn"])
def test_c_gives_what_torch_does_on_ragged_logs(models, example, name):
    for run in map(ragged, range(4)):
        given = compilers.run_example(example(name), run)
        np.testing.assert_allclose(given[0], models[name].network.estimate(run).value, atol=AGREEMENT)
        np.testing.assert_allclose(given, runtime_of(models[name]).estimate(run), atol=AGREEMENT)


def test_c_reads_a_charge_as_onnx_does(models, example):
    run = aged_runs(cells=1, checkups=3)[0]
    given, expected = compilers.run_example(example("soh"), run), runtime_of(models["soh"]).estimate(run)
    assert np.isnan(given[0, 0]) and np.isfinite(given[0, -1])
    np.testing.assert_allclose(given, expected, atol=10 * AGREEMENT)


def test_nothing_drifts_in_thirty_days(soc_model, example):
    run = cycling(30 * 86_400 // 23, step_s=23.0)
    expected = soc_model.network.estimate(run).value
    np.testing.assert_allclose(compilers.run_example(example("soc"), run)[0], expected, atol=AGREEMENT)
    np.testing.assert_allclose(runtime_of(soc_model).estimate(run).value, expected, atol=AGREEMENT)


def test_all_four_agree_on_a_measured_drive(soc_model, example, shared_data):
    run = public_runs(shared_data / "soc" / "lg-hg2", names=["0C_US06"]).runs[0].rows(slice(500, 3000))
    stream = soc_model.stream(capacity_Ah=run.capacity_Ah)
    streamed = [stream.step(*sample).value for sample in samples_of(run)]
    for given in (
        streamed,
        runtime_of(soc_model).estimate(run)[0],
        compilers.run_example(example("soc"), run)[0],
    ):
        np.testing.assert_allclose(given, soc_model.network.estimate(run).value, atol=AGREEMENT)


@pytest.mark.parametrize("name", ["soc", "fnn"])
def test_firmware_keeps_and_loses_its_state_as_the_header_says(packages, folders, example, name):
    example(name)
    folder, text = folders[name], (Path(__file__).parent / "keeping.c").read_text()
    (folder / "keeping.c").write_text(text.replace("unit", name).replace("UNIT", name.upper()))
    objects = compilers.host_library(packages[name], folder)
    compilers.run_tool(folder, "gcc", "keeping.c", *objects, "-lm", "-o", "keeping")
    compilers.run_tool(folder, folder / "keeping")
    saved = (folder / "cell.saved").read_bytes()
    assert int.from_bytes(saved[:4], "little") == zlib.crc32(saved[4:])


def test_the_voltage_model_in_c_gives_what_predict_does(models, packages, folders, example):
    example("voltage")
    run = cycling(300, 3.0)
    expected = models["voltage"].predict(table_of(run), capacity_Ah=CAPACITY_AH, initial_soc=1.0)
    samples = [run.step_s, run.soc, run.current_A, run.temperature_C]
    given = step_through(packages["voltage"], folders["voltage"], samples, CAPACITY_AH, on_board=False)
    np.testing.assert_allclose(given.answers[:3].T, expected[:, 1:4], atol=AGREEMENT)


@pytest.mark.skipif(not shutil.which("cppcheck"), reason="needs cppcheck")
def test_cppcheck_finds_nothing(packages, tmp_path):
    compilers.write_files(packages["soc"], tmp_path)
    checks = "--enable=warning,style,performance,portability", "--std=c99", "--error-exitcode=1", "--quiet"
    one_build = "-D__FINITE_MATH_ONLY__=0", "-U__cplusplus"
    compilers.run_tool(tmp_path, "cppcheck", *checks, *one_build, ".")


@pytest.mark.skipif(not shutil.which("cmake"), reason="needs cmake")
def test_cmake_builds_the_export_and_runs_its_vectors(packages, tmp_path):
    compilers.write_files(packages["fnn"], tmp_path)
    compilers.run_tool(tmp_path, "cmake", "-B", "build")
    compilers.run_tool(tmp_path, "cmake", "--build", "build")
    assert compilers.run_tool(tmp_path / "build", "ctest").count("Passed") == 2


@needs_cross_compiler
@pytest.mark.parametrize("name", ["soc", "soh", "voltage"])
def test_it_fits_a_cortex_m4(packages, folders, name):
    assert compilers.cortex_m4_footprint(packages[name], folders[name]).flash_bytes <= 128_000
    assert packages[name].state_bytes < (512 if name == "soc" else 1000)


@needs_cross_compiler
def test_the_command_writes_8_bit_c_and_measures_its_size_and_loss(tmp_path, capsys):
    table_of(cycling(360, 10.0), ["time_s", "voltage_V", "current_A", "temperature_C", "soc"]).write_csv(
        tmp_path / "a.csv"
    )
    flags = "--format", "c", "--bits", 8, "--test", tmp_path / "a.csv", "--capacity", CAPACITY_AH, "--json"
    assert run_socft("export", "soc-virtual", *flags, "--out", tmp_path / "c") == 0
    report = json.loads(capsys.readouterr().out)
    assert (
        sorted(report["files"]) == sorted(map(str, (tmp_path / "c").iterdir())) and len(report["files"]) == 8
    )
    assert report["table_bytes"] < report["cortex_m4"]["flash_bytes"] <= 80_000
    assert 20 * report["operations_usual"] < report["operations_most"]
    loss = report["rounding"]
    assert (
        0 < abs(loss["mae_8_bits"] - loss["mae_32_bits"]) <= loss["largest_change"]
        and loss["mean_change"] < 0.5
    )


def test_the_command_says_what_it_could_not_do_and_overwrites_only_when_asked(
    small_fnn, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr("socft.api.model.load", lambda name: small_fnn)
    monkeypatch.setenv("PATH", str(tmp_path))
    words = "export", "any", "--format", "c", "--name", "gauge", "--out", tmp_path
    assert run_socft(*words) == 0
    printed = capsys.readouterr().out
    assert "were not run" in printed and "not sized" in printed
    (tmp_path / "gauge.c").write_text("mine")
    assert run_socft(*words) == 1 and (tmp_path / "gauge.c").read_text() == "mine"
    assert run_socft("export", "any", "--name", "gauge", "--out", tmp_path) == 0
    assert (tmp_path / "gauge.onnx").stat().st_size > 0
    (tmp_path / "CMakeLists.txt").write_text("project(firmware)")
    assert run_socft(*words, "--overwrite") == 0 and "another project's" in capsys.readouterr().out
    assert (tmp_path / "CMakeLists.txt").read_text() == "project(firmware)"


@pytest.mark.parametrize(
    "flags", [("--bits", 4), ("--name", "a b"), ("--test", "a.csv"), ("--capacity", 3), ("--cells", 6)]
)
def test_a_flag_that_cannot_be_honoured_is_refused(flags, tmp_path, capsys):
    assert run_socft("export", "soc-virtual", "--out", tmp_path / "out", *flags) == 1
    assert flags[0] in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_network_that_c_does_not_cover_is_pointed_to_onnx():
    with pytest.raises(ModelError, match="--format onnx"):
        to_c(untrained("lstm-window", units=4, layers=1, window=3), "lstm")


@pytest.mark.parametrize("text", ["58Ah */ #include", "", "ñ", "owner/cell-soc@v1", "_x"])
def test_any_model_name_becomes_a_plain_c_name(text):
    assert re.fullmatch(r"[a-z][a-z0-9_]*", identifier(text))
