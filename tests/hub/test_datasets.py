"""Logs from a Hub dataset, and results on one that is a benchmark."""

import pytest
import yaml
from huggingface_hub import HfApi, constants, parse_eval_result_entries

import socft_hub
from socft_cards import write_card
from socft_cards.record import DataSource
from socft_hub import HubError
from socft_hub.dataset_logs import pull_logs
from support import records
from support.hubs import closed_port_url, commit, create, pointed_at

SHARDS = ["data/train-00000-of-00001.parquet", "data/test-00000-of-00001.parquet"]
DECLARED = b"""---
configs:
- config_name: default
  data_files:
  - {split: train, path: "warm/*"}
  - {split: holdout, path: [cold.csv]}
---
"""


@pytest.fixture
def dataset(served, as_alice, tmp_path):
    def make(paths, **documents):
        name = f"logs-{tmp_path.name.strip('_')}".replace("__", "_")
        files = {path: path.encode() for path in paths}
        files |= {path.replace("_", "."): content for path, content in documents.items()}
        with served.http("alice") as http:
            create(http, name, kind="dataset")
            commit(http, f"alice/{name}", files, kind="dataset").raise_for_status()
        return f"alice/{name}"

    return make


def pulled(name):
    """Each file holds its own path."""
    return sorted(file.read_text() for file in pull_logs(name).files)


def test_only_the_logs_are_fetched(dataset, tmp_path):
    logs = ["a [1].csv", "deep/b.052", "pulse_test.csv"]
    repo = dataset([*logs, "rig.mp4", "paper.pdf", "weights.pt", "load.py", "LICENSE", ".git-blame"])
    assert pulled(repo) == logs
    assert sorted(blob.read_text() for blob in tmp_path.glob("cache/*/blobs/*")) == logs
    assert pull_logs(repo).revision == HfApi().dataset_info(repo).sha


@pytest.mark.parametrize(
    "paths", [SHARDS, ["train/a.csv", "test/a.csv"], ["cell_train.csv", "cell_test.csv"]]
)
def test_train_and_test_are_never_pooled(dataset, paths):
    repo = dataset(paths)
    assert pulled(f"{repo}/test") == paths[1:]  # first, so that the cache holds it
    assert pulled(repo) == pulled(f"{repo}/train") == paths[:1]
    assert f"hf://datasets/{repo}/test" in pull_logs(repo).notes[0]


def test_the_splits_of_a_card_hold_and_need_no_hub_once_cached(dataset):
    repo = dataset(["warm/a.csv", "warm/b.csv", "cold.csv", "spare.csv"], README_md=DECLARED)
    assert pulled(repo) == ["warm/a.csv", "warm/b.csv"] and pulled(f"{repo}/holdout") == ["cold.csv"]
    with pointed_at(closed_port_url(), None, constants.HF_HUB_CACHE):
        assert pulled(repo) == ["warm/a.csv", "warm/b.csv"]


def test_a_path_names_a_file_or_a_folder_at_any_revision(dataset):
    repo = dataset([*SHARDS, "raw/电池.csv", "raw/b.csv"])
    HfApi().create_tag(repo, tag="release/1", repo_type="dataset")
    assert pulled(f"{repo}/raw/") == pulled(f"{repo}@release/1/raw") == ["raw/b.csv", "raw/电池.csv"]
    assert pulled(f"{repo}@main/raw/电池.csv") == ["raw/电池.csv"]
    assert pulled(f"{repo}/data") == pulled(f"{repo}@release%2F1") == SHARDS[:1]
    with pytest.raises(HubError, match=r"no file, folder or split 'tset'.*train and test"):
        pull_logs(f"{repo}/tset")
    with pytest.raises(HubError, match="no such revision"):
        pull_logs(f"{repo}@v9/raw")


@pytest.mark.parametrize(
    ("tags", "task_id", "tested", "is_written"),
    [
        ("benchmark:official", "soc-wake-mae", ["a.csv", "b.csv"], True),
        ("battery", "soc-wake-mae", ["a.csv", "b.csv"], False),
        ("benchmark:official", "another-task", ["a.csv", "b.csv"], False),
        ("benchmark:official", "soc-wake-mae", ["a.csv"], False),
    ],
)
def test_results_are_pushed_only_for_a_whole_task_of_a_registered_benchmark(
    dataset, model_folder, tags, task_id, tested, is_written
):
    tasks = yaml.safe_dump({"tasks": [{"id": task_id, "config": "default", "split": "test"}]}).encode()
    card = f"---\ntags: ['{tags}']\n---\n".encode()
    repo = dataset(["train/c.csv", "test/a.csv", "test/b.csv"], README_md=card, eval_yaml=tasks)
    revision = HfApi().dataset_info(repo).sha
    sources = [DataSource(name=name, repo=repo, revision=revision, use="test") for name in tested]
    write_card(records.adapted_soc(rows=5, data=sources), model_folder, plots=False)
    (model_folder / ".eval_results").mkdir()
    (model_folder / ".eval_results/socft.yaml").write_text("as release 0.1 wrote it for any dataset")
    socft_hub.push(model_folder, repo)
    results = list(socft_hub.resolve(repo).folder.glob(".eval_results/*"))
    entries = [
        entry for file in results for entry in parse_eval_result_entries(yaml.safe_load(file.read_text()))
    ]
    found = [(entry.dataset_id, entry.dataset_revision, entry.task_id, entry.value) for entry in entries]
    assert found == [(repo, revision, task_id, 1.12)] * is_written
