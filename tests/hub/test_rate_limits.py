"""The client against a stand-in that answers 429, as the public Hub does."""

import time
from email.utils import formatdate

import httpx2
import pytest

import socft_hub
from socft_hub import HubError, publishing
from socft_hub.waiting import asked_wait_s
from support.hubs import pointed_at
from support.throttle import LIMITED, Throttle
from support.toy import run_socft

WHOAMI = "GET /api/whoami-v2"


@pytest.fixture
def throttle(served, tmp_path, monkeypatch):
    """Its `waits` are what the client would have slept."""
    with Throttle(served.url) as proxy, pointed_at(proxy.url, served.tokens["alice"], tmp_path / "cache"):
        proxy.waits = []
        monkeypatch.setattr(time, "sleep", proxy.waits.append)
        monkeypatch.setattr(publishing, "_accounts", {})
        yield proxy


def test_a_push_and_a_pull_finish_though_every_request_is_refused_once(throttle, model_folder):
    throttle.refuse_each_once()
    pushed = socft_hub.push(model_folder, "alice/throttled")
    throttle.refused.clear()
    pulled = socft_hub.resolve("alice/throttled")
    assert pulled.revision == pushed.revision and len(throttle.refused) > 10
    assert (pulled.folder / "model.onnx").read_bytes() == (model_folder / "model.onnx").read_bytes()
    assert set(throttle.waits) == {8.0}  # the 7 s that it was told, rounded up
    assert throttle.seen.count(WHOAMI) == 1


def test_predict_takes_the_cached_model_without_waiting(throttle, model_folder, log_file, tmp_path, caplog):
    socft_hub.push(model_folder, "alice/cached")
    socft_hub.resolve("alice/cached")
    throttle.refuses = lambda request: True
    assert run_socft("predict", "alice/cached", log_file, "--capacity", 2, "--out", tmp_path / "out") == 0
    assert (tmp_path / "out/toy.csv").exists() and "too many requests" in caplog.text
    assert len(throttle.refused) == 1 and not any(throttle.waits)


def test_a_new_commit_that_cannot_be_fetched_leaves_the_cached_one(throttle, model_folder):
    first = socft_hub.push(model_folder, "alice/moved-on")
    socft_hub.resolve("alice/moved-on")
    (model_folder / "README.md").write_text("# Newer")
    second = socft_hub.push(model_folder, "alice/moved-on")
    throttle.refuses = lambda request: "/resolve/" in request
    assert socft_hub.resolve("alice/moved-on").revision == first.revision
    throttle.refuses = lambda request: False
    assert socft_hub.resolve("alice/moved-on").revision == second.revision


def test_a_hub_that_never_relents_is_given_up_with_its_waiting_time(throttle):
    throttle.refuses = lambda request: True
    with pytest.raises(HubError, match="again in 8 s"):
        socft_hub.resolve("alice/never-pulled")


def test_pushing_the_baselines_asks_who_once_and_goes_on_where_it_stopped(throttle, shipped, capsys):
    throttle.headers = {"Retry-After": "86400"}
    throttle.refuses = lambda request: "soc-two/commit" in request
    assert run_socft("push", "--baselines", "alice") == 1
    assert "1 of 2 are on the hub" in capsys.readouterr().err and not throttle.waits
    assert throttle.seen.count(WHOAMI) == 1
    throttle.refuses, throttle.seen = lambda request: False, []
    assert run_socft("push", "--baselines", "alice") == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == ["Already", "Pushed"]
    assert [request for request in throttle.seen if "soc-one" in request] == ["GET /api/models/alice/soc-one"]


def test_a_list_waits_too(throttle):
    throttle.refuses = lambda request: len(throttle.refused) < 3
    assert run_socft("list", "--owner", "nobody") == 0 and set(throttle.waits) == {8.0}


def test_the_waiting_time_is_read_in_each_of_its_forms():
    def wait_s(headers):
        return asked_wait_s(httpx2.Response(429, headers=headers))

    assert [wait_s(LIMITED), wait_s({"Retry-After": "12"}), wait_s({}), wait_s({"Retry-After": "soon"})] == [
        *(8, 12, None, None)
    ]
    assert 500 < wait_s({"Retry-After": formatdate(time.time() + 600, usegmt=True)}) <= 600
