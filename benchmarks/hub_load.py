"""A hub under load on loopback: many clients pulling while real jobs run, and listing many repos.

    python -m benchmarks.hub_load [--clients 50] [--pulls 2]

The hub has its default limits. Each client is the stock `snapshot_download` with its own user and an empty
cache, and every pulled file is compared with the shipped one. The clients share the machine with the hub.
"""

import argparse
import os
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

os.environ.update(HF_HUB_DISABLE_TELEMETRY="1", HF_HUB_DISABLE_PROGRESS_BARS="1")
ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

import httpx2  # noqa: E402
import psutil  # noqa: E402
from benchmarks.pages import markdown, write_table  # noqa: E402
from huggingface_hub import HfApi, set_client_factory  # noqa: E402

import socft_hub  # noqa: E402
from socft_hub.layout import model_files  # noqa: E402
from socft_hub.server.store.history import Change, File  # noqa: E402
from support.hubs import Served, ended, job_when  # noqa: E402

MODEL = "soc-base"
JOBS = 2
LISTINGS = {
    "Every model": "/api/models",
    "A search": "/api/models?filter=nmc&search=cell-7",
    "The catalogue": "/",
}
SHIPPED = {path: file.read_bytes() for path, file in model_files(socft_hub.resolve(MODEL).folder).items()}


def pull(hub: Served, token: str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        began = time.perf_counter()
        api = HfApi(hub.url, token)
        folder = api.snapshot_download(f"socft/{MODEL}", cache_dir=cache, max_workers=1)
        seconds = time.perf_counter() - began
        assert {path: file.read_bytes() for path, file in model_files(Path(folder)).items()} == SHIPPED
    return seconds


def pulls_during_jobs(hub: Served, clients: int, pulls: int) -> dict[str, object]:
    tokens = [hub.store.accounts.issue(f"user{number}", "read") for number in range(clients)]
    # The stock client retries some failures by itself, so every answer is recorded.
    statuses: list[int] = []
    hooks = {"response": [lambda answer: statuses.append(answer.status_code)]}
    limits = httpx2.Limits(max_keepalive_connections=clients)
    set_client_factory(lambda: httpx2.Client(event_hooks=hooks, limits=limits, timeout=120))
    log, server = ROOT / "examples" / "nmc58.csv", psutil.Process(hub.process.pid)
    with hub.http("alice") as http, ThreadPoolExecutor(clients) as pool:
        form = {
            "files": {"cell": (log.name, log.read_bytes())},
            "data": {"compare": "false", "steps_factor": 0.1},
        }
        jobs = [http.post("/api/v1/jobs", **form).json() for _ in range(JOBS)]
        job_when(http, jobs[0], lambda now: now["step"])
        began, cpu_s = time.perf_counter(), sum(server.cpu_times()[:2])
        seconds = sorted(pool.map(lambda token: pull(hub, token), tokens * pulls))
        wall_s, cpu_s = time.perf_counter() - began, sum(server.cpu_times()[:2]) - cpu_s
        assert not http.get(f"/api/v1/jobs/{jobs[-1]['id']}").json()["finished"], "the jobs ended too soon"
        done = sum(ended(http, job, seconds=900)["state"] == "done" for job in jobs)
    return {
        f"Pulls by {clients} clients, all identical": len(seconds),
        "Requests": f"{len(statuses):,} in {wall_s:.1f} s",
        "Errors": sum(status >= 400 for status in statuses),
        "Median and slowest pull": f"{statistics.median(seconds):.1f} s, {seconds[-1]:.1f} s",
        "The hub's CPU a request": f"{1e3 * cpu_s / len(statuses):.1f} ms",
        "Jobs published": f"{done} of {JOBS}",
    }


def grow(hub: Served, total: int) -> None:
    """Each new repo holds the baseline's record, under a short card."""
    store = hub.store
    files = {
        "README.md": b"---\ntags: [socft, soc, nmc]\n---\n",
        "evaluation.json": SHIPPED["evaluation.json"],
    }
    for number in range(store.database.rows("SELECT count(*) FROM repos")[0][0], total):
        with store.database.transaction():
            repo, _ = store.create("model", "alice", f"cell-{number}", private=False)
            steps = [(path, File(store.blobs.add_bytes(repo.number, data))) for path, data in files.items()]
            store.history.commit(repo, Change("Add", steps=[*steps]))


def listing(hub: Served, total: int) -> list[object]:
    grow(hub, total)
    with hub.http("alice") as http:
        assert len(http.get("/api/models").json()) == total
        times_s = [
            [http.get(path).raise_for_status().elapsed.total_seconds() for _ in range(15)]
            for path in LISTINGS.values()
        ]
    return [f"{total:,}", *(f"{1e3 * statistics.median(times):.0f}" for times in times_s)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--clients", type=int, default=50)
    parser.add_argument("--pulls", type=int, default=2, help="for each client")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Served(folder) as hub:
        load = pulls_during_jobs(hub, arguments.clients, arguments.pulls)
        listings = [listing(hub, total) for total in (100, 1000)]
    tables = {
        "load": markdown(["", "Measured"], load.items()),
        "listing": markdown(["Repos", *LISTINGS], listings),
    }
    for name, table in tables.items():
        print(table)
        write_table("hub", name, table)


if __name__ == "__main__":
    main()
