"""`kill -9` of a hub during pushes and a real adaptation, and what it holds afterwards.

    python -m benchmarks.hub_crashes [--jobs 5]

Any lost or partial commit, any job left unfinished and any process left alive stops the script.
"""

import argparse
import random
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.pages import markdown, write_table

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from support.crashes import Pusher, kill_during_pushes  # noqa: E402
from support.hubs import Served, ended, found_lab, job_when  # noqa: E402

PUSHERS = 3
KILLS_A_JOB = 2  # after a third, the hub takes the job for the cause


def survive(hub: Served, pushers: list[Pusher], rng: random.Random) -> int:
    """One job, from its upload to its one commit. Counts its processes that died with the hub."""
    log, died = ROOT / "examples" / "nmc58.csv", 0
    options = {"compare": "false", "steps_factor": "0.05", "owner": "lab"}
    with hub.http("bob") as http:
        job = http.post("/api/v1/jobs", files={"cell": (log.name, log.read_bytes())}, data=options).json()
        for _ in range(KILLS_A_JOB):
            job_when(http, job, lambda now: now["step"], seconds=300)
            time.sleep(rng.uniform(0, 2))
            died += kill_during_pushes(hub, pushers, rng.uniform(0, 0.2), pushes=rng.randint(1, 5))
        job = ended(http, job, seconds=600)
        assert job["state"] == "done" and job["interruptions"], job
        commits = http.get(f"/api/models/{job['repo']}/commits/main").json()
        assert [commit["id"] for commit in commits[:-1]] == [job["revision"]], "not published once"
    return died


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=5)
    jobs, rng = parser.parse_args().jobs, random.Random(0)
    with tempfile.TemporaryDirectory() as folder, Served(folder) as hub:
        with hub.http("alice") as http:
            found_lab(http, bob="write")
        pushers = [Pusher(hub, f"alice/pushed-{index}") for index in range(PUSHERS)]
        died = sum(survive(hub, pushers, rng) for _ in range(jobs))
    counts = {
        "Kills": jobs * KILLS_A_JOB,
        "Acknowledged commits, read back whole": sum(len(pusher.acknowledged) for pusher in pushers),
        "Pushes cut short, leaving nothing partial": sum(pusher.cut_short for pusher in pushers),
        "Interrupted jobs, each published once": jobs,
        "Their processes, none outliving the hub": died,
    }
    print(table := markdown(["", "Count"], counts.items()))
    write_table("hub", "crashes", table)


if __name__ == "__main__":
    main()
