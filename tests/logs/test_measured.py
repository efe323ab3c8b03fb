"""Real exports and public sets, where the measured data is at hand."""

import json

import numpy as np
import pytest

from socft.errors import LogError
from socft.logs import ReadOptions, read_logs
from socft.logs.inspection.report import inspect
from socft.logs.labels.soc import find_labels
from socft.logs.public import public_runs


def test_every_cyclers_export_gives_its_known_figures(shared_data):
    expected = json.loads((shared_data / "cyclers" / "expected.json").read_text())["files"]
    for name, figures in expected.items():
        if "may_refuse_naming" in figures:
            with pytest.raises(LogError, match=figures["may_refuse_naming"]):
                read_logs(shared_data / "cyclers" / name)
            continue
        report = inspect(shared_data / "cyclers" / name, ReadOptions(), None).report()
        for key in ("rows", "duration_s", "voltage_min_V", "voltage_max_V", "current_min_A", "current_max_A"):
            assert report[key] == pytest.approx(figures[key], rel=1e-3), (name, key)
        for key in ("charged_Ah", "discharged_Ah"):
            assert report[key] == pytest.approx(figures[key], rel=0.01), (name, key)
            if figures["integral_matches_counter"]:
                counted = report["logs"][0][f"counter_{key}"]
                assert counted == pytest.approx(figures[f"counter_{key}"], rel=1e-3), (name, key)
        assert (report["logs"][0]["temperature_min_C"] is None) == (figures["temperature_range_C"] is None), (
            name
        )


def test_every_original_file_is_read(shared_data):
    folder = shared_data / "originals"
    assert {log.name for log in read_logs(folder)} == {path.name for path in folder.glob("*/*")}


@pytest.mark.parametrize("cell", ["calce-inr18650-20r", "lg-hg2"])
def test_labels_follow_the_cyclers_counter_within_half_a_point(cell, shared_data):
    logs = read_logs(shared_data / "originals" / cell)
    labels = find_labels(logs, None, None)
    assert len(labels.runs) == len(logs)
    for run in labels.runs.values():
        counted = run.log.counter_Ah[run.rows] / labels.capacity_Ah
        assert np.ptp(run.soc - counted) < 0.005
        assert run.soc.max() == pytest.approx(1, abs=0.005)


def test_a_public_set_carries_its_role_credit_and_each_runs_own_capacity(shared_data):
    data = public_runs(shared_data / "soc" / "a123-26650", names=["25C_DYN_3", "25C_Charge_14"], step_s=10)
    charge, drive = data.runs
    assert (data.role, data.kind[charge.name], data.ambient_C[drive.name]) == ("pretrain", "charge", 25)
    assert "Kawakita de Souza" in data.sources[0].credit
    assert drive.capacity_Ah == pytest.approx(1.92, abs=0.01)
    assert (drive.soc[0], charge.soc[-1]) == pytest.approx((1, 1), abs=1e-3)
    assert drive.soc == pytest.approx(1 + drive.charged_Ah() / drive.capacity_Ah, abs=0.01)
