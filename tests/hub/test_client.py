"""`socft pull`, `push` and `list`, and what they say when things go wrong."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from huggingface_hub import HfApi, constants

import socft
import socft_hub
from socft.store import config
from socft_cards import record
from socft_hub import HubError, layout, names
from support.hubs import closed_port_url, commit, create, pointed_at
from support.toy import QUICK, run_socft


@pytest.fixture
def repo(as_alice, tmp_path):
    return f"alice/{tmp_path.name.strip('_')}"


def failure(capsys, *words):
    capsys.readouterr()
    assert run_socft(*words) == 1
    return capsys.readouterr().err


def test_local_names_import_no_client_and_the_server_no_torch(base_folder):
    script = (
        "import sys, socft_hub; [*map(socft_hub.resolve, [sys.argv[1], *socft_hub.shipped_names()])];"
        "assert 'huggingface_hub' not in sys.modules; import socft_hub.server.launch, socft_hub.publishing;"
        "assert not {'torch', 'socft'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, base_folder], check=True)


def test_a_mistyped_name_or_path_is_explained_and_not_sent_to_a_hub(shipped, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mistakes = {"soc-on": "Did you mean 'soc-one'", "baselines/typo": "no such folder", "a/b/c": "no model"}
    for name, message in (mistakes | {"baselines/soc-one/config.json": "is a file", "": "no model"}).items():
        with pytest.raises(HubError, match=message):
            socft_hub.resolve(name)


def test_the_hub_and_the_library_agree_on_a_models_files_and_formats(base_folder):
    written = {path.relative_to(base_folder).as_posix() for path in base_folder.rglob("*") if path.is_file()}
    assert written == set(layout.model_files(base_folder))
    assert list(layout.FORMAT_VERSIONS.values()) == [config.FORMAT_VERSION, record.FORMAT_VERSION]


def test_a_push_is_one_private_commit_with_its_card_and_no_log(repo, model_folder):
    expected = sorted(layout.model_files(model_folder))
    for stray in ("cell.csv", "photo.png", "plots/cell.csv", "plots/deep/photo.png"):
        (model_folder / stray).parent.mkdir(exist_ok=True)
        (model_folder / stray).write_text("confidential")
    assert run_socft("push", model_folder, repo) == 0
    info = HfApi().model_info(repo)
    assert info.private and sorted(file.rfilename for file in info.siblings) == expected
    assert {"socft", "soc", "nmc", "license:apache-2.0"} <= set(info.tags)
    assert info.card_data.eval_results
    assert len(HfApi().list_repo_commits(repo)) == 2


def test_a_later_push_drops_stale_model_files_and_keeps_others(repo, model_folder):
    socft_hub.push(model_folder, repo)
    HfApi().upload_file(repo_id=repo, path_in_repo="notes.txt", path_or_fileobj=b"mine")
    (model_folder / "report.html").unlink()
    socft_hub.push(model_folder, repo)
    held = HfApi().list_repo_files(repo)
    assert "notes.txt" in held and "report.html" not in held


def test_nothing_reaches_a_public_repo_unless_asked(repo, model_folder, capsys):
    assert run_socft("push", model_folder, repo, "--public") == 0
    assert HfApi().repo_exists(repo, token=False)
    assert "--public" in failure(capsys, "push", model_folder, repo)


def test_a_pull_takes_no_code_and_a_copy_remembers_its_commit(repo, model_folder, tmp_path):
    socft_hub.push(model_folder, repo)
    revision = HfApi().upload_file(repo_id=repo, path_in_repo="model.py", path_or_fileobj=b"1 / 0").oid
    for _ in range(2):
        assert run_socft("pull", repo, "--out", tmp_path / "copy", "--overwrite") == 0
    assert not list(tmp_path.rglob("*.py"))
    assert socft_hub.resolve(tmp_path / "copy")[1:] == (repo, revision)
    (tmp_path / "copy/model.safetensors").write_bytes(b"other weights")
    assert socft_hub.resolve(tmp_path / "copy")[1:] == ("copy", None)


def test_a_file_that_fails_its_hash_is_refused_and_then_fetched_again(repo, model_folder):
    socft_hub.push(model_folder, repo)
    card = socft_hub.resolve(repo).folder / "README.md"
    card.write_bytes(card.read_bytes().swapcase())
    with pytest.raises(HubError, match=r"README\.md does not match its hash"):
        socft_hub.resolve(repo)
    assert (socft_hub.resolve(repo).folder / "README.md").read_bytes() == (
        model_folder / "README.md"
    ).read_bytes()


def test_the_cache_serves_offline_and_says_so_when_the_hub_is_down(repo, model_folder, caplog, monkeypatch):
    socft_hub.push(model_folder, repo)
    pulled = socft_hub.resolve(repo)
    with pointed_at(closed_port_url(), None, constants.HF_HUB_CACHE):
        assert socft_hub.resolve(pulled.pinned) == pulled and not caplog.text.count("does not answer")
        assert socft_hub.resolve(repo) == pulled and "does not answer" in caplog.text
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    assert socft_hub.resolve(repo) == pulled
    with pytest.raises(HubError, match="HF_HUB_OFFLINE"):
        socft_hub.resolve("alice/never-pulled")


def commands(model_folder, log_file):
    return [
        ("pull", "alice/any"),
        ("push", model_folder, "alice/any"),
        ("list", "--hub"),
        ("submit", "--cell", log_file),
    ]


def test_a_hub_that_is_down_is_named(model_folder, log_file, tmp_path, capsys):
    url = closed_port_url()
    with pointed_at(url, "a-token", tmp_path / "cache"):
        for words in commands(model_folder, log_file):
            assert f"cannot reach the hub at {url}" in failure(capsys, *words)


def test_a_wrong_token_is_named(served, model_folder, log_file, tmp_path, capsys):
    with pointed_at(served.url, "wrong", tmp_path / "cache"):
        for words in commands(model_folder, log_file):
            assert "does not accept your token" in failure(capsys, *words)


def test_a_push_names_what_its_token_lacks(served, model_folder, tmp_path, capsys):
    tokens = {
        None: "needs a token",
        served.tokens["bob"]: "Use bob/any",
        served.store.accounts.issue("alice", "read"): "read-only",
    }
    for token, message in tokens.items():
        with pointed_at(served.url, token, tmp_path / "cache"):
            assert message in failure(capsys, "push", model_folder, "alice/any")


def test_an_unknown_repo_or_revision_and_a_newer_format_are_named(repo, served, model_folder, capsys):
    assert "no such repo" in failure(capsys, "pull", repo)
    with served.http("alice") as http:
        create(http, repo.partition("/")[2])
        assert "not a socft model" in failure(capsys, "pull", repo)
        socft_hub.push(model_folder, repo)
        assert "no such revision" in failure(capsys, "pull", f"{repo}@v9")
        commit(http, repo, {"config.json": b'{"format_version": 99}'})
    assert "format version 99" in failure(capsys, "pull", repo)


def test_a_failed_push_leaves_the_adapted_model_on_disk(base_folder, log_file, tmp_path, capsys):
    adapt = ("adapt", "--cell", log_file, "--base", base_folder, "--no-compare", "--steps-factor", QUICK)
    with pointed_at(closed_port_url(), "a-token", tmp_path / "cache"):
        message = failure(capsys, *adapt, "--out", tmp_path / "mine", "--push", "alice/mine")
    assert "cannot reach the hub" in message and f"socft push {tmp_path / 'mine'} alice/mine" in message
    assert socft.load(tmp_path / "mine").config.parent.name == "toy-base"


def listed(capsys, *words):
    capsys.readouterr()
    assert run_socft("list", "--json", *words) == 0
    return [model["name"] for model in json.loads(capsys.readouterr().out)]


def test_one_command_publishes_the_baselines_and_list_finds_them(served, shipped, tmp_path, capsys):
    with pointed_at(served.url, served.tokens["bob"], tmp_path / "cache"):
        assert run_socft("push", "--baselines", "bob") == 0
        assert listed(capsys, "--owner", "bob", "--task", "soc") == ["bob/soc-two", "bob/soc-one"]
        assert listed(capsys, "--owner", "bob", "--task", "soh") == []
        assert run_socft("pull", "bob/soc-one") == 0
    with pointed_at(closed_port_url(), None, tmp_path / "cache"):
        assert listed(capsys) == ["soc-one", "soc-two", "bob/soc-one"]
        assert listed(capsys, "--search", "TWO") == ["soc-two"]
        assert run_socft("list") == 0 and "fnn-small" in capsys.readouterr().out


def test_a_new_hub_holds_the_baselines(served):
    with served.http() as http:
        held = [model["id"] for model in http.get("/api/models?author=socft").json()]
    assert sorted(held) == [f"socft/{folder.name}" for folder in sorted(Path(names.BASELINES).glob("[!.]*/"))]
