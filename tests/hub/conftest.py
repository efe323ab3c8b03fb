import shutil
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from starlette.testclient import TestClient

from socft_cards import write_card
from socft_hub import names
from socft_hub.server.app import application
from socft_hub.server.settings import Settings
from socft_hub.server.store import Store
from support import records
from support.hubs import STAND_IN, Served, pointed_at
from support.toy import toy_base, toy_log


@pytest.fixture
def make_hub(tmp_path):
    """Makes a hub in this process, with a client for each kind of caller. Its jobs run the stand-in."""
    with ExitStack() as stack:

        def make(hosts=frozenset(), run_jobs=True, **settings):
            store = Store(tmp_path / "hub")
            app = application(store, Settings(**{"command": STAND_IN, **settings}), hosts)
            roles = {"alice": ("alice", "write"), "reader": ("alice", "read"), "bob": ("bob", "write")}
            roles |= {user: (user, "write") for user in ("carol", "dave", "erin")}
            tokens = {name: store.accounts.issue(*role) for name, role in roles.items()}
            clients = {
                name: TestClient(app, headers={"Authorization": f"Bearer {tokens[name]}"}) for name in roles
            }
            stack.callback(app.state.desk.stop)
            if run_jobs:
                app.state.runner.start()
                stack.callback(app.state.runner.stop)
            return SimpleNamespace(app=app, store=store, tokens=tokens, nobody=TestClient(app), **clients)

        yield make


@pytest.fixture
def hub(make_hub):
    return make_hub()


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    """A real `socft serve`."""
    with Served(tmp_path_factory.mktemp("served")) as hub:
        yield hub


@pytest.fixture
def as_alice(served, tmp_path):
    with pointed_at(served.url, served.tokens["alice"], tmp_path / "cache"):
        yield


@pytest.fixture(scope="session")
def base_folder(tmp_path_factory):
    return toy_base("fnn-small").save(tmp_path_factory.mktemp("models") / "toy-base")


@pytest.fixture
def model_folder(base_folder, tmp_path):
    """A copy that a test may change, with the card of an adapted model."""
    folder = shutil.copytree(base_folder, tmp_path / "model")
    write_card(records.adapted_soc(rows=5), folder, plots=False)
    return folder


@pytest.fixture
def shipped(base_folder, tmp_path, monkeypatch):
    """Two small baselines, in place of the real ones."""
    for name in ("soc-one", "soc-two"):
        shutil.copytree(base_folder, tmp_path / "baselines" / name)
    monkeypatch.setattr(names, "BASELINES", tmp_path / "baselines")


@pytest.fixture(scope="session")
def log_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "toy.csv"
    toy_log().write_csv(path)
    return path
