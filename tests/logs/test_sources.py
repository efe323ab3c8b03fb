"""Folders, Hub datasets and mistyped paths."""

import pytest

from socft.errors import LogError
from socft.logs import read_logs
from socft_hub import dataset_logs
from support.cycling import short_test


@pytest.fixture
def pulled(tmp_path, monkeypatch):
    """The names that were asked of the Hub, from a working folder that holds `mine/cell.csv`."""
    names = []
    (tmp_path / "mine").mkdir()
    short_test().write_csv(tmp_path / "mine" / "cell.csv")
    monkeypatch.chdir(tmp_path)

    def pull_logs(name):
        names.append(name)
        return dataset_logs.PulledLogs(name, None, [tmp_path / "mine" / "cell.csv"], [])

    monkeypatch.setattr(dataset_logs, "pull_logs", pull_logs)
    return names


@pytest.mark.parametrize(
    "name", ["lab/cell.csv", "lab/cell.052", "data/cells", "mine/cel", "./lab/cells", "cells"]
)
def test_a_mistyped_path_never_reaches_the_hub(name, pulled):
    with pytest.raises(LogError, match="no such file or folder"):
        read_logs(name)
    assert pulled == []


@pytest.mark.parametrize("name", ["lab/cells", "lab/cells-v1.2@main", "hf://datasets/mine/cells"])
def test_a_datasets_files_are_read_as_a_folder(name, pulled):
    assert [(log.name, log.source().repo) for log in read_logs(name)] == [("cell.csv", pulled[0])]
    assert pulled == [name.removeprefix("hf://datasets/")]


def test_a_folder_gives_its_logs_in_natural_order_and_names_what_it_passed_over(tmp_path):
    for name in ("run10.csv", "run2.csv"):
        short_test().write_csv(tmp_path / name)
    (tmp_path / "notes.txt").write_text("The voltage was odd on Monday.\n")
    (tmp_path / "summary.csv").write_text("cycle,capacity_Ah\n1,2.0\n")
    logs = read_logs(tmp_path)
    assert [log.name for log in logs] == ["run2.csv", "run10.csv"]
    assert "notes.txt, summary.csv" in logs[0].notes[-1]


def test_a_broken_log_in_a_folder_is_not_passed_over(tmp_path):
    short_test().write_csv(tmp_path / "a.csv")
    short_test().drop("current_A").write_csv(tmp_path / "b.csv")
    with pytest.raises(LogError, match=r"b\.csv has no current column"):
        read_logs(tmp_path)
