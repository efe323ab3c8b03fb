import json
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import socft
from socft import ModelError
from socft.deploy.c import compilers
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


class OnDemand(dict):
    def __init__(self, make):
        self.make = make

    def __missing__(self, name):
        return self.setdefault(name, self.make(name))


@pytest.fixture(scope="module")
def models(soc_model, small_fnn):
    return OnDemand(lambda name: {"soc": soc_model, "fnn": small_fnn}.get(name) or socft.load("soh-virtual"))


@pytest.fixture(scope="module")
def packages(models):
    return OnDemand(lambda name: to_c(models[name], name))


@pytest.fixture(scope="module")
def examples(packages, tmp_path_factory):
    return OnDemand(
        lambda name: compilers.build_example(packages[name], tmp_path_factory.mktemp(name), *STRICT)
    )


@pytest.mark.parametrize("name", ["soc", "fnn", "soh"])
def test_the_example_passes_its_vectors_and_the_estimator_needs_only_libm(packages, examples, name):
    assert re.fullmatch(r"(\d+) of \1 test vectors agree", compilers.replay_vectors(examples[name]))
    source = packages[name].files[f"{name}.c"]
    assert re.findall(r"#include (.*)", source) == [f'"{name}.h"', "<math.h>"]
    assert "alloc" not in source and not re.search(r"^static (?!const|inline)", source, re.MULTILINE)


def test_vectors_that_disagree_are_refused(packages, tmp_path):
    package = packages["fnn"]
    spoilt = package.files["fnn.c"].replace("tanhf(", "sinf(")
    example = compilers.build_example(replace(package, files=package.files | {"fnn.c": spoilt}), tmp_path)
    with pytest.raises(ModelError, match="differs"):
        compilers.replay_vectors(example)


@pytest.mark.parametrize("name", ["soc", "fnn"])
def test_c_gives_what_torch_does_on_ragged_logs(models, examples, name):
    for run in map(ragged, range(4)):
        given = compilers.run_example(examples[name], run)
        np.testing.assert_allclose(given[0], models[name].network.estimate(run).value, atol=AGREEMENT)
        np.testing.assert_allclose(given, runtime_of(models[name]).estimate(run), atol=AGREEMENT)


def test_c_reads_a_charge_as_onnx_does(models, examples):
    run = aged_runs(cells=1, checkups=3)[0]
    given, expected = compilers.run_example(examples["soh"], run), runtime_of(models["soh"]).estimate(run)
    assert np.isnan(given[0, 0]) and np.isfinite(given[0, -1])
    np.testing.assert_allclose(given, expected, atol=10 * AGREEMENT)


def test_nothing_drifts_in_thirty_days(soc_model, examples):
    run = cycling(30 * 86_400 // 23, step_s=23.0)
    expected = soc_model.network.estimate(run).value
    np.testing.assert_allclose(compilers.run_example(examples["soc"], run)[0], expected, atol=AGREEMENT)
    np.testing.assert_allclose(runtime_of(soc_model).estimate(run).value, expected, atol=AGREEMENT)


def test_all_four_agree_on_a_measured_drive(soc_model, examples, shared_data):
    run = public_runs(shared_data / "soc" / "lg-hg2", names=["0C_US06"]).runs[0].rows(slice(500, 3000))
    stream = soc_model.stream(capacity_Ah=run.capacity_Ah)
    streamed = [stream.step(*sample).value for sample in samples_of(run)]
    for given in (
        streamed,
        runtime_of(soc_model).estimate(run)[0],
        compilers.run_example(examples["soc"], run)[0],
    ):
        np.testing.assert_allclose(given, soc_model.network.estimate(run).value, atol=AGREEMENT)


@pytest.mark.parametrize("name", ["soc", "fnn"])
def test_a_blank_or_ruined_state_starts_cold(examples, name):
    folder = examples[name].parent
    (folder / "restore.c").write_text(f"""
        #include <string.h>
        #include "{name}.h"
        static float first({name}_cell *cell) {{
            {name}_estimate estimate;
            {name}_step(cell, 1, 3.8f, -1, 25, 2, &estimate);
            return estimate.value;
        }}
        int main(void) {{
            {name}_cell cold, blank, ruined;
            {name}_reset(&cold);
            memset(&blank, 0x3f, sizeof blank);
            memset(&ruined, 0xff, sizeof ruined);
            ruined.model = cold.model;
            float expected = first(&cold);
            return !(first(&blank) == expected && first(&ruined) == expected);
        }}""")
    subprocess.run(["gcc", "restore.c", f"{name}.c", "-lm", "-o", "restore"], cwd=folder, check=True)
    assert subprocess.run([folder / "restore"]).returncode == 0


@needs_cross_compiler
@pytest.mark.parametrize("name", ["soc", "fnn", "soh"])
def test_it_fits_a_cortex_m4(packages, tmp_path, name):
    assert compilers.cortex_m4_footprint(packages[name], tmp_path).flash_bytes <= 128_000
    assert packages[name].state_bytes <= 1000


@needs_cross_compiler
def test_the_command_writes_8_bit_c_and_measures_its_size_and_loss(tmp_path, capsys):
    table_of(cycling(360, 10.0), ["time_s", "voltage_V", "current_A", "temperature_C", "soc"]).write_csv(
        tmp_path / "a.csv"
    )
    flags = "--format", "c", "--bits", 8, "--test", tmp_path / "a.csv", "--capacity", CAPACITY_AH, "--json"
    assert run_socft("export", "soc-virtual", *flags, "--out", tmp_path / "c") == 0
    report = json.loads(capsys.readouterr().out)
    assert (
        sorted(report["files"]) == sorted(map(str, (tmp_path / "c").iterdir())) and len(report["files"]) == 4
    )
    assert report["table_bytes"] < report["cortex_m4"]["flash_bytes"] <= 48_000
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


@pytest.mark.parametrize("flags", [("--bits", 4), ("--name", "a b"), ("--test", "a.csv"), ("--capacity", 3)])
def test_a_flag_that_cannot_be_honoured_is_refused(flags, tmp_path, capsys):
    assert run_socft("export", "soc-virtual", "--out", tmp_path / "out", *flags) == 1
    assert flags[0] in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_network_that_c_does_not_cover_is_pointed_to_onnx():
    with pytest.raises(ModelError, match="--format onnx"):
        to_c(untrained("lstm-window", units=4, layers=1, window=3), "lstm")


@pytest.mark.parametrize("text", ["58Ah */ #include", "", "ñ", "owner/cell-soc@v1", "_x"])
def test_any_model_name_becomes_a_plain_c_name(text):
    assert re.fullmatch(r"[a-z][a-z0-9_]*", identifier(text))
