import numpy as np
import polars as pl
import pytest

import socft
from socft.api.health import Health
from socft.api.prediction import Remarks
from socft.errors import ModelError
from socft.logs import ReadOptions
from socft.soh.usage import Evidence, history
from support.aged import cycler_log
from support.toy import run_socft

DAY_S = 86400


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    model = socft.load("soh-base").adapt(cycler_log([1.0, 0.9, 0.8]), capacity_Ah=2.0, compare=False)
    model.save(path := tmp_path_factory.mktemp("usage") / "model")
    return path


def readings(soh, spread=0.02, source="use"):
    return [Evidence(DAY_S * day, value, spread, source) for day, value in enumerate(soh)]


def test_the_history_averages_noise_follows_a_fall_and_uses_no_later_reading():
    truth = np.r_[np.full(30, 0.95), np.full(30, 0.85)]
    noisy = readings(truth + np.random.default_rng(0).normal(0, 0.015, 60))
    found = history(noisy, 2.0)
    assert np.abs(found["soh"].to_numpy() - truth)[np.r_[10:30, 40:60]].max() < 0.015
    assert history(noisy[:20], 2.0).equals(found[:20])


def test_a_second_source_narrows_the_interval_more_than_repeating_the_first():
    first = readings([0.9] * 20)
    again, other = (history(first + readings([0.9] * 20, source=name), 2.0)[-1] for name in ("use", "charge"))
    assert other["soh_high"].item() < again["soh_high"].item()


def test_evidence_that_is_not_final_is_counted_once():
    drafts = [each._replace(is_final=False) for each in readings([0.9] * 10)]
    found = history(drafts, 2.0)
    assert found["soh_high"][-1] == pytest.approx(found["soh_high"][0], abs=1e-3)


def test_a_folder_gives_a_history_for_each_vehicle_and_ranks_them(folder, tmp_path):
    (tmp_path / "fleet" / "van").mkdir(parents=True)
    cycler_log([0.97, 0.96]).write_csv(tmp_path / "fleet" / "car.csv")
    for day, soh in ((2, 0.86), (10, 0.84)):
        cycler_log([soh]).write_csv(tmp_path / "fleet" / "van" / f"day{day}.csv")
    words = "health", tmp_path / "fleet", "--soh", folder, "--out", tmp_path / "out"
    assert run_socft(*words) == 0
    fleet = pl.read_csv(tmp_path / "out" / "fleet.csv")
    assert fleet["vehicle"].to_list() == ["van", "car"]
    assert fleet["soh"].to_list() == pytest.approx([0.845, 0.965], abs=0.025)
    assert pl.read_csv(tmp_path / "out" / "van.csv")["reading"].is_sorted(descending=True)
    assert {path.stem for path in (tmp_path / "out").glob("*.png")} == {"van", "car", "fleet"}
    assert run_socft(*words) == 1


def test_an_soc_model_and_an_soh_model_both_give_evidence(folder):
    health = Health(socft.load("soc-base"), socft.load(folder), ReadOptions(temperature_C=25.0))
    assert set(health.of([cycler_log([0.9] * 3)], Remarks())["source"]) == {"use", "charge"}


def test_a_model_of_another_task_is_refused(folder):
    with pytest.raises(ModelError, match="--soc takes an SOC model"):
        Health(socft.load(folder), None, ReadOptions())
