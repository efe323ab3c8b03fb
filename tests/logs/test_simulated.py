"""Simulated logs in the layouts that users bring, each with its right values."""

import json
from pathlib import Path

import numpy as np
import pytest

from socft.errors import LogError
from socft.logs import read_logs
from support.advice import flags_in, inspect_with

FOLDER = Path(__file__).with_name("simulated")
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))["files"]


def report_of(name, want):
    flags = flags_in(" ".join(want.get("flags", [])))
    try:
        return inspect_with(FOLDER / name, flags).report()
    except LogError as error:
        advised = flags_in(str(error))[0]
        assert advised[1].endswith(want["may_refuse_naming"])
        return inspect_with(FOLDER / name, [*flags, advised]).report()


@pytest.mark.parametrize("name", EXPECTED)
def test_a_log_gives_its_known_totals_and_labels(name):
    want = EXPECTED[name]
    report = report_of(name, want)
    assert len(report["logs"]) == want.get("cells", 1)
    log, labels = report["logs"][0], report["labels"] or {}
    peak_A = max(-want["current_min_A"], want["current_max_A"])
    room = {
        "duration_s": want.get("duration_tolerance_s", 1),
        "temperature_max_C": 0.5,
        "capacity_Ah": 0.03 * want.get("capacity_Ah", 0),
        **dict.fromkeys(("voltage_min_V", "voltage_max_V"), 0.002),
        **dict.fromkeys(("current_min_A", "current_max_A"), 0.01 * peak_A),
        **dict.fromkeys(
            ("charged_Ah", "discharged_Ah"), 0.015 * max(want["charged_Ah"], want["discharged_Ah"])
        ),
        **{"soc_first_row": 0.02, "soc_at_cut_off": 0.02, "runs": 0},
    }
    if runs := labels.get("runs"):
        log |= {
            "capacity_Ah": labels["capacity_Ah"],
            "runs": len(runs),
            "soc_first_row": runs[0]["soc_start"],
        }
        log["soc_at_cut_off"] = np.median([run["soc_min"] for run in runs])
    for key in room.keys() & want.keys():
        assert log[key] == pytest.approx(want[key], abs=room[key]), key


def test_a_bms_with_a_column_for_each_cell_needs_no_flag():
    (log,) = read_logs(FOLDER / "daly_16s.csv")
    assert (log.series, log.cell_voltages_V.shape[1], log.assumed_C) == (16, 16, None)


@pytest.mark.parametrize(("name", "count"), [("pack_rows_dropped.csv", 96), ("victron_vrm.csv", 16)])
def test_a_pack_is_told_a_range_that_holds_its_count(name, count):
    inspection = inspect_with(FOLDER / name)
    assert len(inspection.logs[0]) == len(inspection.logs[0].row_map)
    ranges = [part.split(" for ")[0].split(" to ") for part in inspection.problem.split("--series ")[1:]]
    assert any(int(ends[0]) <= count <= int(ends[-1]) for ends in ranges)
