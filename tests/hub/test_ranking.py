"""`socft list --for` and `socft adapt --base auto`."""

import json
import shutil

import pytest

import socft
from socft import Model
from socft.api import ranking
from socft.learning.fitting import Settings
from socft.logs import read_logs
from socft.logs.labels.soc import label_soc
from socft.registry import train_from_scratch
from socft_cards.record import DataSource
from socft_hub import names
from support.hubs import closed_port_url, pointed_at
from support.toy import QUICK, run_socft, toy_base, toy_log


@pytest.fixture(scope="module")
def baselines(tmp_path_factory, base_folder, log_file):
    """An untrained model, one trained on another log of the cell, and one that has seen the log itself."""
    folder, base = tmp_path_factory.mktemp("baselines"), toy_base("fnn-small")
    runs = label_soc(read_logs(toy_log(seed=1))).runs
    network = train_from_scratch(
        "fnn-small", base.config.sizes, runs, Settings(steps_factor=0.005), 0
    ).network
    shutil.copytree(base_folder, folder / "a-untrained")
    Model.from_network(network, base.config, base.evaluation).save(folder / "c-trained")
    next(network.parameters()).data += 1e-6
    seen = base.evaluation.model_copy(
        update={"data": [DataSource(name="a", sha256=names.file_sha256(log_file))]}
    )
    Model.from_network(network, base.config, seen).save(folder / "b-seen")
    return folder


@pytest.fixture(autouse=True)
def shipped(baselines, tmp_path, monkeypatch):
    monkeypatch.setattr(names, "BASELINES", baselines)
    monkeypatch.setattr(ranking, "TRIAL_STEPS_FACTOR", QUICK)
    with pointed_at(closed_port_url(), None, tmp_path / "cache"):
        yield


def test_models_are_ranked_by_error_and_one_that_has_seen_the_log_comes_last(log_file, capsys):
    assert run_socft("list", "--for", log_file, "--json") == 0
    trained, untrained, seen = json.loads(capsys.readouterr().out)
    assert [fit["name"] for fit in (trained, untrained, seen)] == ["c-trained", "a-untrained", "b-seen"]
    assert seen["has_seen_data"] and seen["after_trial"] < untrained["after_trial"]


def test_base_auto_starts_from_the_best(log_file, tmp_path):
    quickly = ("--no-compare", "--steps-factor", QUICK, "--out", tmp_path / "mine")
    assert run_socft("adapt", "--cell", log_file, "--base", "auto", *quickly) == 0
    assert socft.load(tmp_path / "mine").config.parent.name == "c-trained"


def test_workers_give_the_same_ranking_and_leave_out_a_damaged_model(
    baselines, log_file, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(names, "BASELINES", shutil.copytree(baselines, tmp_path / "more"))
    config = shutil.copytree(baselines / "c-trained", tmp_path / "more/0-damaged") / "config.json"
    config.write_text(config.read_text().replace("fnn-small", "fnn"))
    shutil.rmtree(tmp_path / "more/c-trained")
    rankings = []
    for workers in "12":
        monkeypatch.setenv("SOCFT_WORKERS", workers)
        assert run_socft("list", "--for", log_file, "--json") == 0
        printed = capsys.readouterr()
        assert "Leaving out 0-damaged: The model is damaged" in printed.err
        rankings.append({fit["name"]: fit["after_trial"] for fit in json.loads(printed.out)})
    assert list(rankings[0]) == ["a-untrained", "b-seen"]
    assert rankings[1] == pytest.approx(rankings[0], rel=1e-3)
