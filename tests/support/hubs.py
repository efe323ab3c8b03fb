"""Hubs on loopback: in this process for the routes, and as real processes for the stock clients."""

import base64
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx2
import psutil
import pytest
from huggingface_hub import constants

from socft_cards.files import dump_evaluation
from socft_cards.metadata import front_matter
from socft_hub.server.store import Store

SOCFT = (sys.executable, "-c", "from socft.cli import main; main()")
STAND_IN = (sys.executable, "-S", str(Path(__file__).with_name("stand_in.py")))
_SERVE_WITH = (
    "import pathlib, sys; from socft_hub import names; names.BASELINES = pathlib.Path({baselines!r});"
    "from socft_hub.server import launch, settings;"
    "folder, port = pathlib.Path(sys.argv[2]), int(sys.argv[4]);"
    "launch.serve(folder, '127.0.0.1', port, settings.Settings(command={command}))"
)
# With these, no stock client sends anything except to HF_ENDPOINT.
SWITCHES = {
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "HF_HUB_DISABLE_UPDATE_CHECK": "1",
    "HF_UPDATE_DOWNLOAD_COUNTS": "0",
}


class Served:
    """A hub in a process of its own, with the users alice and bob. It keeps its port over restarts."""

    def __init__(self, folder, stand_in=False, baselines=None):
        """It holds the shipped models, or those in the folder `baselines`; with the stand-in, none."""
        self.folder, self.port, self.process = Path(folder, "hub"), 0, None
        script = _SERVE_WITH.format(baselines=str(baselines or self.folder), command=STAND_IN * stand_in)
        self.command = (sys.executable, "-c", script) if stand_in or baselines else (*SOCFT, "serve")

    def __enter__(self):
        self.start()
        self.store = Store(self.folder)
        self.tokens = {user: self.store.accounts.issue(user) for user in ("alice", "bob")}
        return self

    def __exit__(self, *error):
        self.process.terminate()
        self.process.communicate()

    def start(self):
        command = [*self.command, "--folder", str(self.folder), "--port", str(self.port)]
        with self.folder.with_name("stderr.txt").open("a") as stderr:
            self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr)
        self.greeting = self.process.stdout.read1().decode()
        assert self.greeting, self.folder.with_name("stderr.txt").read_text()
        self.url = self.greeting.splitlines()[0].split()[-1]
        self.port = int(self.url.rpartition(":")[2])
        with self.http() as http:
            http.get("/health").raise_for_status()

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def http(self, user=None):
        headers = {"Authorization": f"Bearer {self.tokens[user]}"} if user else {}
        return httpx2.Client(base_url=self.url, headers=headers, timeout=120, verify=False, trust_env=False)

    def environment(self, home, user="alice"):
        """For a client in another process."""
        kept = {name: value for name, value in os.environ.items() if not name.startswith("HF_")}
        return (
            kept | SWITCHES | {"HF_ENDPOINT": self.url, "HF_HOME": str(home), "HF_TOKEN": self.tokens[user]}
        )


@contextmanager
def pointed_at(url, token, cache):
    """The stock client reads its settings when it is imported, so in this process they must be patched."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(constants, "ENDPOINT", url)
        patch.setattr(
            constants, "HUGGINGFACE_CO_URL_TEMPLATE", url + "/{repo_id}/resolve/{revision}/{filename}"
        )
        patch.setattr(constants, "HF_HUB_CACHE", str(cache))
        patch.setenv("HF_TOKEN", token or "")
        yield


def closed_port_url():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"http://127.0.0.1:{listener.getsockname()[1]}"


def create(http, name, private=True, kind="model"):
    owner, _, name = name.rpartition("/")
    body = {
        "name": name,
        "organization": owner or None,
        "type": kind,
        "visibility": "private" if private else "public",
    }
    return http.post("/api/repos/create", json=body).raise_for_status()


def commit(http, repo, files=None, parent=None, lines=(), kind="model"):
    header = {"key": "header", "value": {"summary": "A change", "parentCommit": parent}}
    added = [
        {
            "key": "file",
            "value": {"path": path, "encoding": "base64", "content": base64.b64encode(data).decode()},
        }
        for path, data in (files or {}).items()
    ]
    body = "\n".join(json.dumps(line) for line in [header, *added, *lines])
    return http.post(f"/api/{kind}s/{repo}/commit/main", content=body)


def submit(http, plan=None, name="cell.csv", **fields):
    """Queue a job for the stand-in."""
    return http.post("/api/v1/jobs", files={"cell": (name, json.dumps(plan or {}).encode())}, data=fields)


def found_lab(admin, **roles):
    """The organisation `lab`, with these users in these roles."""
    admin.post("/api/v1/organisations", json={"name": "lab"}).raise_for_status()
    for user, role in roles.items():
        admin.put(f"/api/v1/organisations/lab/members/{user}", json={"role": role}).raise_for_status()


def publish(http, repo, evaluation, private=True, weights=b"weights", files=None):
    """A model that only the stand-in can run."""
    create(http, repo, private)
    held = {"config.json": b"{}", "reference.json": b"{}", "model.safetensors": weights}
    held |= {
        "evaluation.json": dump_evaluation(evaluation).encode(),
        "README.md": front_matter(evaluation).encode(),
    }
    return commit(http, repo, held | (files or {})).raise_for_status()


def settled_page(http, path):
    """Once it has stopped reloading itself."""
    return eventually(lambda: "http-equiv" not in (page := http.get(path)).text and page, every_s=0.1)


def upload(http, plan=None, name="cell.csv", **fields):
    """Upload a log for the stand-in to try. Gives the address of its page, once that is ready."""
    files = {"cell": (name, json.dumps(plan or {}).encode())}
    path = http.post("/-/try", files=files, data=fields, follow_redirects=False).headers["location"]
    settled_page(http, path)
    return path


def eventually(look, seconds=120, every_s=0.2):
    deadline = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(every_s)
    return found


def job_when(http, job, is_ready, seconds=120):
    def look():
        now = http.get(f"/api/v1/jobs/{job['id']}").json()
        return now if is_ready(now) or now["finished"] else None

    return eventually(look, seconds)


def ended(http, job, seconds=120):
    return job_when(http, job, lambda _: False, seconds)


def processes_of(http, job):
    """Once a stand-in's job has begun, its own process and its worker's."""
    output = job_when(http, job, lambda now: now["step"] == "Training: 1/4")["output"]
    return [psutil.Process(int(pid)) for pid in output.splitlines()[0].split()[1:]]


def are_gone(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                return False
    return True
