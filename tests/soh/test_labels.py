import numpy as np
import polars as pl
import pytest

from socft.errors import LogError
from socft.logs import read_logs
from socft.soh.labels import label_soh
from support.aged import cycler_log

FADE = np.linspace(0.95, 0.75, 9)


def labels(data):
    return [run.soh for run in data.runs]


def test_full_discharges_label_the_charge_before_them():
    data = label_soh(read_logs(cycler_log(FADE)), 2.0, None)
    assert labels(data) == pytest.approx(FADE, abs=0.003)
    assert "over the given 2 Ah" in data.assumptions[0]


def test_without_a_capacity_soh_is_over_the_first_checkup():
    data = label_soh(read_logs(cycler_log(FADE)), None, None)
    assert labels(data) == pytest.approx(FADE / FADE[0], abs=0.003)
    assert "first check-up" in data.assumptions[0]


def test_the_end_of_a_life_does_not_change_the_labels_or_scale_of_its_start():
    whole, early = (label_soh(read_logs(cycler_log(life)), None, None) for life in (FADE, FADE[:4]))
    assert early.capacity_Ah == whole.capacity_Ah
    assert labels(early) == labels(whole)[:4]


def test_a_run_holds_a_charge_with_its_tail_and_no_discharge():
    for run in label_soh(read_logs(cycler_log(FADE)), 2.0, None).runs:
        assert run.current_A.min() >= 0
        assert run.current_A[[5, -1]] == pytest.approx([1.0, 0.1])


@pytest.mark.parametrize("spoilt", ["shallow", "skip_taper"])
def test_a_discharge_that_is_not_comparable_is_no_checkup(spoilt):
    measured = FADE.copy()
    measured[4] *= 0.9
    data = label_soh(read_logs(cycler_log(measured, **{spoilt: [4]})), 2.0, None)
    assert labels(data)[4] == pytest.approx(FADE[4], abs=0.005)


def test_an_soh_column_wins_and_gives_the_capacity_that_it_is_a_share_of():
    log = cycler_log(FADE)
    data = label_soh(read_logs(log.with_columns(soh=FADE[log["cycle"].cast(int)] / 0.95)), None, None)
    assert labels(data) == pytest.approx(FADE / 0.95)
    assert data.capacity_Ah == pytest.approx(1.9, abs=0.01)


def test_a_table_is_interpolated_and_never_extrapolated(tmp_path):
    (table := tmp_path / "checkups.csv").write_text("cycle,capacity_Ah\n6,1.4\n2,1.8\n")
    data = label_soh(read_logs(cycler_log(FADE)), 2.0, table)
    assert [run.cycle for run in data.runs] == [2, 3, 4, 5, 6]
    assert labels(data) == pytest.approx([0.9, 0.85, 0.8, 0.75, 0.7])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cycle,Ah\n1,2\n", "It needs capacity_Ah"),
        ("cycle,capacity_Ah\n1,two\n", "positive"),
        ("cell,cycle,capacity_Ah\nother,1,2\n", "no row for the cell"),
        ("cycle,capacity_Ah\n0,1900\n8,1500\n", "are in Ah"),
        ("", "not a CSV table"),
    ],
)
def test_a_bad_table_is_refused_with_its_fix(tmp_path, text, message):
    (table := tmp_path / "checkups.csv").write_text(text)
    with pytest.raises(LogError, match=message):
        label_soh(read_logs(cycler_log(FADE)), 2.0, table)


def test_a_log_of_shallow_cycles_is_refused():
    log = cycler_log(FADE).filter((pl.col("current_A") >= 0) | (pl.col("voltage_V") > 3.5))
    with pytest.raises(LogError, match="--checkups"):
        label_soh(read_logs(log), 2.0, None)


def test_a_published_log_is_labelled_as_its_authors_did(shared_data):
    data = label_soh(read_logs(shared_data / "originals" / "tju-nca"), 3.5, None)
    published = pl.read_csv(shared_data / "soh" / "tju-nca" / "capacity.csv").filter(
        cell="CY25-1_1-6", ok=True
    )
    ours = {run.cycle: 3.5 * run.soh for run in data.runs}
    gaps = [abs(ours[cycle] - Ah) for cycle, Ah in published.select("cycle", "capacity_Ah").rows()]
    assert np.median(gaps) < 0.01
