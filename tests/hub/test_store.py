"""The folder of a hub: its format, its backups and what is left of deleted things."""

import re
import shutil
import socket
import sqlite3
from contextlib import closing
from pathlib import Path

import psutil
import pytest
from starlette.testclient import TestClient

from socft_hub import HubError, names
from socft_hub.server import store as store_module
from socft_hub.server.app import application
from socft_hub.server.settings import Settings
from socft_hub.server.store import Store
from socft_hub.server.store.database import FORMAT_VERSION
from support.hubs import commit, create, found_lab, submit
from support.toy import run_socft

# Written by the first release. Never regenerate it: every later release must open it as it is.
FORMAT_1 = Path(__file__).with_name("format-1")
FORMAT_1_TOKEN = "a-token-for-this-test"


def client_of(folder, token):
    store = Store(folder)
    store.recover()
    return TestClient(application(store, Settings()), headers={"Authorization": f"Bearer {token}"})


def blobs_in(store):
    return {path.read_bytes() for path in store.blobs.folder.glob("*/*")}


@pytest.fixture
def released(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "hub")
    with closing(sqlite3.connect(folder / "hub.sqlite")) as database:
        database.executescript((folder / "hub.sql").read_text())
    return folder


def dump(folder):
    with closing(sqlite3.connect(folder / "hub.sqlite")) as database:
        return database.execute("PRAGMA user_version").fetchone()[0], set(database.iterdump())


def test_a_migration_keeps_every_row_and_makes_what_a_new_hub_has(released, tmp_path):
    _, before = dump(released)
    for folder in (released, tmp_path / "new"):
        Store(folder)
    (version, after), (_, new) = dump(released), dump(tmp_path / "new")
    assert version == FORMAT_VERSION and before < after and new <= after


def test_a_migration_that_fails_at_its_last_step_changes_nothing(released):
    with closing(sqlite3.connect(released / "hub.sqlite")) as database:
        database.execute("CREATE TABLE authors (in_the_way)")
    before = dump(released)
    with pytest.raises(HubError, match="cannot be opened"):
        Store(released)
    assert dump(released) == before


def test_a_store_of_format_1_opens_and_takes_new_commits(released):
    alice = client_of(released, FORMAT_1_TOKEN)
    assert alice.get("/alice/cell/resolve/v1/notes.txt").content == b"first"
    assert alice.get("/alice/cell/resolve/main/notes.txt").content == b"second"
    assert [(model["id"], model["private"]) for model in alice.get("/api/models?filter=soc").json()] == [
        ("alice/cell", True)
    ]
    assert "/alice/cell" in alice.get("/").text and "soc-base" in alice.get("/alice/cell").text
    assert [(job["state"], job["repo"]) for job in alice.get("/api/v1/jobs").json()] == [
        ("queued", "alice/cell-soc")
    ]
    assert commit(alice, "alice/cell", {"notes.txt": b"third"}).status_code == 200
    found_lab(alice)
    assert alice.post("/alice/cell/share", data={"to": "lab"}).url.path == "/lab/cell"


def test_a_newer_a_damaged_and_a_foreign_folder_are_refused(tmp_path):
    Store(tmp_path / "newer").database.rows("PRAGMA user_version = 99")
    for folder, name in (("damaged", "hub.sqlite"), ("foreign", "thesis.tex")):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / name).write_text("not a database " * 100)
    for folder, message in {
        "newer": "store format 99",
        "damaged": "backup",
        "foreign": "other files",
    }.items():
        with pytest.raises(HubError, match=message):
            Store(tmp_path / folder)


def test_a_hub_whose_database_was_emptied_keeps_its_files(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "hub")
    (folder / "hub.sqlite").touch()
    with pytest.raises(HubError, match="missing or empty"):
        Store(folder)


def test_deleting_a_repo_removes_the_content_that_no_other_holds(hub):
    for name, own in (("one", b"only one's"), ("two", b"only two's")):
        create(hub.alice, name)
        commit(hub.alice, f"alice/{name}", {"own": own, "shared": b"shared"})
    hub.alice.request("DELETE", "/api/repos/delete", json={"name": "one"}).raise_for_status()
    assert blobs_in(hub.store) == {b"only two's", b"shared"}


def test_a_start_sweeps_away_what_was_never_committed(hub):
    create(hub.alice, "cell")
    commit(hub.alice, "alice/cell", {"a": b"kept"})
    assert commit(hub.alice, "alice/cell", {"a": b"refused"}, parent="0" * 40).status_code == 412
    hub.store.recover()
    assert blobs_in(hub.store) == {b"kept"}


def test_a_commit_that_fails_halfway_leaves_no_trace(hub):
    create(hub.alice, "cell")
    hub.store.database.change(
        "CREATE TRIGGER full BEFORE INSERT ON files WHEN NEW.path = 'b' BEGIN SELECT RAISE(FAIL, 'full'); END"
    )
    assert commit(hub.alice, "alice/cell", {"a": b"1", "b": b"2"}).status_code == 500
    assert hub.store.database.rows("SELECT * FROM files") == []
    assert len(hub.store.database.rows("SELECT * FROM commits")) == 1


def test_a_changed_baseline_gets_a_new_commit_and_an_unchanged_one_none(hub, model_folder, monkeypatch):
    for module in (names, store_module):
        monkeypatch.setattr(module, "BASELINES", model_folder.parent)
    lengths = []
    for weights in (b"first", b"first", b"second"):
        (model_folder / "model.safetensors").write_bytes(weights)
        hub.store.add_baselines()
        lengths.append(len(hub.nobody.get("/api/models/socft/model/commits/main").json()))
    assert lengths == [2, 2, 3]


def test_a_backup_of_a_live_hub_can_be_served(make_hub, tmp_path):
    hub = make_hub(run_jobs=False)
    create(hub.alice, "cell")
    commit(hub.alice, "alice/cell", {"a": b"before"})
    submit(hub.alice)
    assert run_socft("serve", "--folder", hub.store.folder, "--backup", tmp_path / "copy") == 0
    commit(hub.alice, "alice/cell", {"a": b"after"})
    restored = client_of(tmp_path / "copy", hub.tokens["alice"])
    assert restored.get("/alice/cell/resolve/main/a").content == b"before"
    assert "backup" in restored.get("/api/v1/jobs").json()[0]["error"]
    assert run_socft("serve", "--folder", hub.store.folder, "--backup", tmp_path / "copy") == 1


def test_a_backup_has_no_file_open_when_it_is_renamed(hub, tmp_path, monkeypatch):
    """Windows refuses that."""
    still_open, rename = [], Path.rename

    def watched(draft, target):
        still_open.append([file.path for file in psutil.Process().open_files() if str(draft) in file.path])
        return rename(draft, target)

    monkeypatch.setattr(Path, "rename", watched)
    hub.store.back_up(tmp_path / "copy")
    assert still_open == [[]]
    assert hub.store.database.rows("PRAGMA fullfsync")[0][0] == 1


def test_a_token_for_a_mistyped_folder_makes_no_hub(tmp_path, capsys):
    new_token = ("serve", "--folder", tmp_path / "hbu", "--new-token", "ada")
    assert run_socft(*new_token) == 1
    assert "no hub in" in capsys.readouterr().err and not (tmp_path / "hbu").exists()
    (tmp_path / "hbu").mkdir()
    (tmp_path / "hbu/Thumbs.db").touch()
    assert run_socft(*new_token) == 0


def test_tokens_are_made_listed_and_revoked_while_the_hub_runs(hub, capsys):
    serve = ("serve", "--folder", hub.store.folder)
    assert run_socft(*serve, "--new-token", "grace", "--read-only") == 0
    token = capsys.readouterr().out.strip()

    def whoami():
        return hub.nobody.get("/api/whoami-v2", headers={"Authorization": f"Bearer {token}"})

    assert whoami().json()["auth"]["accessToken"]["role"] == "read"
    assert run_socft(*serve, "--tokens") == 0
    line = next(line for line in capsys.readouterr().out.splitlines() if "grace" in line)
    assert run_socft(*serve, "--revoke", line.split()[0]) == 0
    assert whoami().status_code == 401
    assert run_socft(*serve, "--new-token", "socft") == 1


def test_a_first_start_gives_a_write_token(served):
    token = re.search(r"export HF_TOKEN=(\S+)", served.greeting)[1]
    assert served.store.accounts.by_token(token).role == "write"
    assert served.url.startswith("http://127.0.0.1:") and token not in (served.folder / "hub.log").read_text()


def test_a_busy_port_and_a_folder_in_use_are_named(served, tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        assert run_socft("serve", "--folder", tmp_path, "--port", busy.getsockname()[1]) == 1
    assert run_socft("serve", "--folder", served.folder, "--port", 0) == 1
    message = capsys.readouterr().err
    assert "Pass another --port" in message and "Another hub is serving" in message
