import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import socft
import socft_hub
from socft.learning import fitting
from socft.learning.evaluation import methods
from support.toy import QUICK, run_socft, toy_log


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch, base_folder, logs):
    shutil.copytree(base_folder, tmp_path / "toy-base")
    for path in logs.values():
        shutil.copy(path, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fitting, "SCRATCH_STEP_LIMIT", 1000)


TWO_LOGS = ("--cell", "0C.csv", "--cell", "25C.csv", "--base", "toy-base", "--steps-factor", QUICK)


def adapt(*words):
    return run_socft("adapt", *TWO_LOGS, "--no-compare", *words)


def refusal(capsys, *words):
    """The message of a command that must fail before it trains, and must leave nothing behind."""
    before = set(Path().iterdir())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "Trainer", lambda *given: pytest.fail("It began to train."))
        assert run_socft(*words) == 1
    printed = capsys.readouterr()
    assert not printed.out
    assert set(Path().iterdir()) == before
    return printed.err[printed.err.index("Error: ") :]


def test_json_is_the_saved_record_and_the_cards_command_gives_the_model_again(capsys):
    assert adapt("--json", "--seed", 3, "--freeze", "head-only", "--chemistry", "NMC") == 0
    printed = capsys.readouterr()
    record = json.loads(printed.out)
    assert record == json.loads(Path("0C-soc/evaluation.json").read_text())
    assert [stage["groups"] for stage in record["stages"]] == [["head"]]
    assert "3/3" in printed.err
    assert run_socft(*shlex.split(record["command"])[1:]) == 0
    assert socft.load("0C-soc-2").weights == socft.load("0C-soc").weights


def test_a_study_sets_freezes_networks_and_models_beside_the_default(capsys):
    rivals = ("--freeze", "auto", "--freeze", "head-only", "--method", "fnn", "--method", "toy-base")
    assert run_socft("study", *TWO_LOGS, *rivals, "--sizes", 2, "--seeds", 2, "--out", "[red]study") == 0
    evaluation = socft.load("[red]study").evaluation
    learners = ["adapted", "scratch", "freeze head-only", "fnn scratch", "toy-base adapted"]
    assert [curve.method for curve in evaluation.reductions[0].curves] == learners
    printed = " ".join(capsys.readouterr().out.split())
    for text in ("[red]study", "fnn scratch", "25 °C", evaluation.reductions[0].sentence):
        assert text in printed


def test_a_search_is_recorded_and_marks_the_cross_validation_as_optimistic():
    assert adapt("--trials", 2, "--out", "searched") == 0
    evaluation = socft.load("searched").evaluation
    assert (evaluation.search.trials, evaluation.split.optimistic) == (2, True)
    assert Path("searched.search.jsonl").exists()


def test_evaluate_warns_outside_the_range_and_writes_a_report(adapted, capsys):
    adapted.save("model")
    toy_log(-20).write_csv("cold.csv")
    assert run_socft("evaluate", "model", "cold.csv", "--out", "report") == 0
    assert "the temperature reaches -20 °C" in capsys.readouterr().out
    assert "cold.csv" in Path("report/report.html").read_text()
    assert "holds a model" in refusal(
        capsys, "evaluate", "model", "cold.csv", "--out", "model", "--overwrite"
    )


@pytest.mark.parametrize(
    ("table", "flags", "words"),
    [
        (None, (), ["bad.csv", "empty"]),
        (toy_log().drop("current_A"), (), ["bad.csv", "current", "--column"]),
        (toy_log().drop("soc").with_columns(current_A=0.0, voltage_V=3.7), (), ["bad.csv", "discharge"]),
        (toy_log(), ("--capacity", 20), ["--capacity"]),
        (toy_log(), ("--capacity", 0.2), ["--capacity"]),
        (toy_log().drop("soc"), ("--capacity", 0.2, "--initial-soc", 1), ["--capacity"]),
    ],
    ids=["empty", "missing column", "no discharge", "capacity high", "capacity low", "low without labels"],
)
def test_a_bad_log_gets_a_message_and_no_model(capsys, table, flags, words):
    Path("bad.csv").write_text("" if table is None else table.write_csv())
    message = refusal(capsys, "adapt", "--cell", "bad.csv", "--base", "toy-base", *flags)
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--freeze", "haed"), "Did you mean 'head'"),
        (("--device", "abacus"), "--device abacus"),
        (("--task", "voltage"), "toy-base is for the task soc"),
        (("--task", "sox"), "no task 'sox'"),
        (("--seed", -1), "--seed"),
        (("--steps-factor", 0), "--steps-factor"),
        (("--checkups", "0C.csv"), "--task soh"),
        (("--out", "toy-base"), "--overwrite"),
        (("--out", "0C.csv/model"), "is a file"),
        (("--out", ".", "--overwrite"), "working directory"),
        (("--push", "no-owner"), "owner/name"),
    ],
)
def test_a_bad_flag_is_refused_before_any_training(capsys, flags, words):
    assert words in refusal(capsys, "adapt", *TWO_LOGS, *flags)


def test_an_unknown_method_lists_the_architectures(capsys):
    assert "observer" in refusal(capsys, "study", *TWO_LOGS, "--method", "transformer")


def test_a_damaged_base_gets_a_message_and_no_model(capsys):
    Path("toy-base/model.safetensors").write_bytes(b"\0" * 64)
    assert "toy-base is damaged" in refusal(capsys, "adapt", *TWO_LOGS)


def test_a_failed_push_leaves_the_model_on_disk(capsys, monkeypatch):
    def down(*given):
        raise socft_hub.HubError("The hub does not answer.")

    monkeypatch.setattr(socft_hub, "check_push", down)
    monkeypatch.setattr(socft_hub, "push", down)
    assert adapt("--out", "kept", "--push", "me/cell") == 1
    assert "socft push kept me/cell" in capsys.readouterr().err
    assert socft.load("kept").config.parent.name == "toy-base"


def test_the_command_line_starts_without_any_heavy_library():
    script = "import sys, socft.cli; socft.cli.application(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"torch", "numpy", "pydantic", "polars", "rich", "huggingface_hub"} & set(loaded)


def test_the_model_is_usable_before_the_comparison_starts(monkeypatch, capsys):
    early = []

    def interrupt(*_):
        early.append(socft.load("0C-soc"))
        raise KeyboardInterrupt

    monkeypatch.setattr(methods, "fit_from_scratch", interrupt)
    assert run_socft("adapt", *TWO_LOGS) == 130
    assert early[0].weights == socft.load("0C-soc").weights
    assert "ready to use" in capsys.readouterr().err
