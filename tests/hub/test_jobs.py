"""The queue, with a stand-in for the `socft` command."""

import json

import pytest
from distributed import LocalCluster

from support.crashes import Pusher, kill_during_pushes
from support.hubs import (
    Served,
    are_gone,
    closed_port_url,
    create,
    ended,
    eventually,
    pointed_at,
    processes_of,
    submit,
    upload,
)
from support.toy import run_socft

LONG = {"seconds": 100}


def files_of(hub, repo):
    return [file["rfilename"] for file in hub.alice.get(f"/api/models/{repo}").json()["siblings"]]


def holds_no_log(hub):
    return not list(hub.store.folder.rglob("cell.csv"))


def test_a_job_publishes_only_the_model_to_a_private_repo_and_forgets_the_log(hub, monkeypatch):
    monkeypatch.setenv("HF_TOKEN", "the operator's")
    job = ended(hub.alice, submit(hub.alice).json())
    assert (job["state"], job["repo"]) == ("done", "alice/cell-soc")
    assert files_of(hub, job["repo"]) == [
        "config.json",
        "evaluation.json",
        "model.safetensors",
        "reference.json",
    ]
    assert hub.alice.get(f"/alice/cell-soc/resolve/{job['revision']}/config.json").json()["token"] is None
    assert hub.bob.get("/api/models/alice/cell-soc").status_code == 404
    eventually(lambda: holds_no_log(hub))


def test_jobs_from_one_log_never_share_a_name_that_nobody_chose(make_hub):
    hub = make_hub(run_jobs=False)
    create(hub.alice, "cell-soc")
    assert [submit(hub.alice).json()["repo"] for _ in range(2)] == ["alice/cell-soc-2", "alice/cell-soc-3"]


def test_a_result_reaches_a_public_repo_only_if_asked(hub):
    create(hub.alice, "open", private=False)
    assert submit(hub.alice, repo="alice/open").status_code == 409
    assert ended(hub.alice, submit(hub.alice, repo="alice/open", public="true").json())["state"] == "done"
    assert hub.nobody.get("/alice/open/resolve/main/config.json").status_code == 200


@pytest.mark.parametrize(
    ("settings", "plan", "message"),
    [
        ({}, {"error": "cell.csv has no current."}, "cell.csv has no current."),
        ({"job_minutes": 0.005}, LONG, "time limit"),
        ({"job_memory_GB": 0.05}, {"allocate_MB": 80, **LONG}, "memory limit"),
    ],
)
def test_a_job_that_fails_says_why_and_publishes_nothing(make_hub, settings, plan, message):
    hub = make_hub(**settings)
    job = ended(hub.alice, submit(hub.alice, plan).json())
    assert job["state"] == "failed" and message in job["error"]
    assert hub.alice.get("/api/models").json() == []


def cancel_a_running_job(hub):
    job = submit(hub.alice, LONG).json()
    processes = processes_of(hub.alice, job)
    assert hub.alice.get(f"/api/v1/jobs/{job['id']}").json()["step_fraction"] == 0.25
    assert hub.alice.post(f"/api/v1/jobs/{job['id']}/cancel").json()["state"] == "cancelled"
    eventually(lambda: are_gone(processes) and holds_no_log(hub), seconds=20)


def test_cancelling_ends_every_process_of_a_job_and_the_next_one_runs(hub):
    cancel_a_running_job(hub)
    assert ended(hub.alice, submit(hub.alice, repo="next").json())["state"] == "done"
    assert [model["id"] for model in hub.alice.get("/api/models").json()] == ["alice/next"]


def test_a_job_goes_back_to_the_queue_when_the_hub_is_stopped(hub):
    job = submit(hub.alice, LONG).json()
    processes = processes_of(hub.alice, job)
    hub.app.state.runner.stop()
    hub.store.recover()
    stopped = hub.alice.get(f"/api/v1/jobs/{job['id']}").json()
    assert (stopped["state"], stopped["interruptions"]) == ("queued", 0)
    assert not holds_no_log(hub)
    eventually(lambda: are_gone(processes), seconds=20)


def test_a_job_during_which_the_hub_keeps_dying_fails_visibly(make_hub):
    hub = make_hub(run_jobs=False)
    job = submit(hub.alice).json()
    for _ in range(3):
        assert hub.store.jobs.claim()
        hub.store.recover()
    assert "died 3 times" in ended(hub.alice, job)["error"]
    assert holds_no_log(hub)


def test_kill_9_loses_no_acknowledged_commit_and_no_job(tmp_path):
    with Served(tmp_path, stand_in=True) as hub, hub.http("alice") as http:
        pushers = [Pusher(hub, f"alice/pushed-{number}") for number in range(2)]
        job = submit(http, {"until": str(tmp_path / "go")}).json()
        for delay_s in (0.0, 0.03):
            processes_of(http, job)
            kill_during_pushes(hub, pushers, delay_s)
        (tmp_path / "go").touch()
        job = ended(http, job)
        assert job["state"] == "done" and job["interruptions"] == 2
        assert len(http.get(f"/api/models/{job['repo']}/commits/main").json()) == 2


def test_submit_shows_progress_publishes_and_cancels(tmp_path, capsys):
    (tmp_path / "quick.csv").write_text("{}")
    (tmp_path / "slow.csv").write_text(json.dumps(LONG))
    with Served(tmp_path, stand_in=True) as hub, pointed_at(hub.url, hub.tokens["alice"], tmp_path / "cache"):
        assert (
            run_socft("submit", "--cell", tmp_path / "quick.csv", "--push", "alice/mine", "--no-compare") == 0
        )
        printed = capsys.readouterr()
        assert "Training: 1/4" in printed.err and f"{hub.url}/alice/mine/report/" in printed.out
        assert run_socft("submit", "--cell", tmp_path / "slow.csv", "--no-wait", "--json") == 0
        job = json.loads(capsys.readouterr().out)
        assert run_socft("submit", "--cancel", job["id"]) == 0
        assert run_socft("submit", "--watch", job["id"]) == 1
        assert "was cancelled" in capsys.readouterr().err


def test_jobs_run_on_dask_and_can_be_cancelled_there(make_hub):
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        hub = make_hub(scheduler=cluster.scheduler_address)
        cancel_a_running_job(hub)
        assert ended(hub.alice, submit(hub.alice).json())["state"] == "done"
        assert "inspect cell/cell.csv" in hub.alice.get(upload(hub.alice)).text
        assert cluster.workers[0].state.executed_count >= 1


def test_a_scheduler_that_is_down_fails_the_job_visibly(make_hub, monkeypatch):
    monkeypatch.setattr("socft_hub.server.jobs.cluster.CONNECT_S", 0.2)
    hub = make_hub(scheduler=closed_port_url().replace("http", "tcp"))
    assert "Dask scheduler" in ended(hub.alice, submit(hub.alice).json())["error"]
