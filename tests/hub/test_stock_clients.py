"""The unmodified huggingface_hub, `hf` and `datasets` against a real `socft serve`."""

import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Barrier

import numpy as np
import pytest
from huggingface_hub import CommitOperationCopy, HfApi, ModelCard, constants, errors

from support.hubs import commit, create

DATASETS = """
import datasets, os
datasets.config.USE_PARQUET_EXPORT = False  # else it also asks a viewer on another host
table = {"time_s": [0.1 * row for row in range(5000)], "voltage_V": [3.7] * 5000}
datasets.Dataset.from_dict(table).push_to_hub("alice/table")
datasets.Dataset.from_dict(table).select(range(7)).push_to_hub("alice/table", split="test")
loaded = datasets.load_dataset("alice/table")
assert loaded["train"].to_dict() == table and len(loaded["test"]) == 7
streamed = datasets.load_dataset("alice/table", split="test", streaming=True)
assert [row["time_s"] for row in streamed] == table["time_s"][:7]
os._exit(0)  # after a streamed read, Arrow's threads now and then abort the interpreter's shutdown
"""


@pytest.fixture
def api(as_alice):
    return HfApi()


@pytest.fixture
def repo(api, tmp_path):
    return api.create_repo(tmp_path.name.strip("_")).repo_id


def upload(api, repo, path, content, **options):
    return api.upload_file(repo_id=repo, path_in_repo=path, path_or_fileobj=content, **options)


def download(api, repo, path, **options):
    return Path(api.hf_hub_download(repo, path, **options)).read_bytes()


def test_a_repo_is_private_by_default_and_can_be_opened_and_deleted(api, repo):
    assert api.whoami()["name"] == "alice" and api.model_info(repo).private
    assert api.create_repo(repo, exist_ok=True).repo_id == repo
    assert not api.repo_exists(repo, token=False)
    api.update_repo_settings(repo, private=False)
    assert api.repo_exists(repo, token=False)
    api.delete_repo(repo)
    with pytest.raises(errors.RepositoryNotFoundError):
        api.model_info(repo)


def test_revisions_tags_and_branches_keep_their_content(api, repo):
    first = upload(api, repo, "a b/ü%20#.txt", b"one").oid
    api.create_tag(repo, tag="release/1")
    api.create_branch(repo, branch="trial")
    upload(api, repo, "a b/ü%20#.txt", b"two")
    upload(api, repo, "a b/ü%20#.txt", b"three", revision="trial")
    held = [
        download(api, repo, "a b/ü%20#.txt", revision=name) for name in (first, "release/1", None, "trial")
    ]
    assert held == [b"one", b"one", b"two", b"three"]
    assert [item.commit_id for item in api.list_repo_commits(repo)][1] == first
    api.delete_tag(repo, tag="release/1")
    api.delete_branch(repo, branch="trial")
    refs = api.list_repo_refs(repo)
    assert ([ref.name for ref in refs.branches], refs.tags) == (["main"], [])
    with pytest.raises(errors.RevisionNotFoundError):
        api.model_info(repo, revision="trial")


def test_folders_are_uploaded_listed_copied_and_deleted(api, repo, tmp_path):
    (tmp_path / "up/deep").mkdir(parents=True)
    for name, content in {"top": b"1", "deep/a": b"22", "deep/empty": b""}.items():
        (tmp_path / "up" / name).write_bytes(content)
    first = api.upload_folder(repo_id=repo, folder_path=tmp_path / "up").oid
    assert api.upload_folder(repo_id=repo, folder_path=tmp_path / "up").oid == first
    assert [entry.path for entry in api.list_repo_tree(repo)] == ["deep", "top"]
    assert [entry.size for entry in api.get_paths_info(repo, ["deep/a", "absent"])] == [2]
    api.create_commit(repo, [CommitOperationCopy("deep/a", "copy")], commit_message="Copy")
    api.delete_folder("deep", repo)
    assert api.list_repo_files(repo) == ["copy", "top"]
    with pytest.raises(errors.EntryNotFoundError):
        download(api, repo, "deep/a")


def test_large_files_arrive_whole_by_xet_and_by_lfs(api, repo, served, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    # Noise, text and floats, since Xet stores each in a different way.
    content = rng.bytes(300_001) + b"3.7,0.0\n" * 700_000 + rng.normal(size=100_000).astype("f4").tobytes()
    other = api.create_repo("second-of-the-same").repo_id
    uploads = [(repo, "a.bin", content), (repo, "b.bin", content + b"more"), (other, "a.bin", content)]
    for name, path, data in uploads:
        upload(api, name, path, data)
    monkeypatch.setattr(constants, "HF_HUB_DISABLE_XET", True)
    upload(api, repo, "c.parquet.bin", io.BytesIO(content[1:]))
    for name, path, data in [*uploads, (repo, "c.parquet.bin", content[1:])]:
        assert download(api, name, path) == data
    log = (served.folder / "hub.log").read_text()
    assert "/v1/shards 200" in log and "PUT /lfs/" in log and "grant" not in log.replace("xorb-grants", "")
    assert api.get_paths_info(repo, ["a.bin"])[0].lfs.size == len(content)


def test_cards_give_the_tags_that_search_filters_on(api, repo):
    card = ModelCard("---\ntags: [pouch]\nlicense: mit\nbase_model: bob/parent\n---\n# A card")
    upload(api, repo, "README.md", str(card).encode())
    assert api.model_info(repo).card_data.license == "mit"
    for query in (
        {"filter": ["pouch", "base_model:finetune:bob/parent"]},
        {"search": "CARDS_GIVE", "author": "alice"},
    ):
        assert [model.id for model in api.list_models(**query)] == [repo]
    assert list(api.list_models(filter="pouch", token=False)) == []
    with pytest.raises(ValueError, match="front matter"):
        upload(api, repo, "README.md", b"---\n: [\n---\n")


def test_a_long_list_comes_in_pages(hub):
    for number in range(5):
        create(hub.alice, f"m{number}")
    url, names = "/api/models?limit=2&sort=id", []
    while url:
        answer = hub.alice.get(url)
        names.append([model["id"][-1] for model in answer.json()])
        url = answer.links.get("next", {}).get("url")
    assert names == [["0", "1"], ["2", "3"], ["4"]]


def test_of_two_pushes_on_one_parent_exactly_one_is_refused(api, repo, served):
    together = Barrier(2)

    def push(content, parent):
        with served.http("alice") as http:
            together.wait()
            return commit(http, repo, {"a": content, "b": content}, parent).status_code

    for turn in range(10):
        parent, contents = api.model_info(repo).sha, [b"left %d" % turn, b"right %d" % turn]
        with ThreadPoolExecutor(2) as pool:
            statuses = list(pool.map(push, contents, [parent] * 2))
        assert sorted(statuses) == [200, 412]
        assert download(api, repo, "a") == download(api, repo, "b") == contents[statuses.index(200)]
    assert len(api.list_repo_commits(repo)) == 11


def run(served, tmp_path, *command):
    environment = served.environment(tmp_path / "home")
    done = subprocess.run(
        [sys.executable, *command], env=environment, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_datasets_pushes_and_loads_with_its_default_uploads(served, tmp_path):
    run(served, tmp_path, "-c", DATASETS)
    assert "datasets/alice/table/xet-write-token/main 200" in (served.folder / "hub.log").read_text()


def test_the_hf_command_uploads_and_downloads(served, tmp_path):
    (tmp_path / "notes.txt").write_text("kept")
    hf = ("-m", "huggingface_hub.cli.hf")
    run(served, tmp_path, *hf, "upload", "alice/by-command", "notes.txt")
    run(served, tmp_path, *hf, "download", "alice/by-command", "--local-dir", "down")
    assert (tmp_path / "down/notes.txt").read_text() == "kept"
