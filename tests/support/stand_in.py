"""Takes the place of the `socft` command in a hub's jobs, to test the queue without training anything.

Its "log" is JSON that says what to do: `seconds`, `until` (a file exists), `allocate_MB`, `error`.
What it writes and prints holds its arguments.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

command, arguments = sys.argv[1], sys.argv[1:]
pairs = [word[2:].split("=", 1) for word in sys.argv if word.startswith("--") and "=" in word]
flags, out = dict(pairs), Path(dict(pairs).get("out", "out"))
log = next(Path().glob("cell/*"), None) or next(Path().glob("log/*"), None)
plan = json.loads(log.read_text()) if log else {}
worker = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(100)"])
print(f"Processes {os.getpid()} {worker.pid}", "Training: 1/4", sep="\n", file=sys.stderr, flush=True)
held = b"x" * (plan.get("allocate_MB", 0) * 1_000_000)
time.sleep(plan.get("seconds", 0))
while not Path(plan.get("until", ".")).exists():
    time.sleep(0.1)
worker.kill()
if "error" in plan:
    sys.exit(f"Error: {plan['error']}")


def inspect():
    (out / "log.png").write_text(f"a plot of {log.name}")
    ranges = ("voltage_min_V", "voltage_max_V", "current_min_A", "current_max_A", "temperature_min_C")
    figures = dict.fromkeys(
        (*ranges, "temperature_max_C", "rows", "duration_s", "charged_Ah", "discharged_Ah"), 1
    )
    read = {"name": log.name, "columns": {}, "notes": [" ".join(arguments)], **figures}
    return {"logs": [read], "labels": {"capacity_Ah": 2.5, "runs": [], "assumptions": []}, "advice": []}


def rank():
    origins = [
        json.loads(Path(value, ".origin.json").read_text()) for name, value in pairs if name == "among"
    ]
    fit = {"unadapted": 2, "after_trial": 1, "has_seen_data": False, "unit": "points", "scenario": "wake"}
    return [{"name": f"{origin['name']}@{origin['revision']}", **fit} for origin in origins]


def predict():
    (out / "log.png").write_text("a plot of the cells")
    rows = [f"{60 * row},0.5,0.4,0.6,{' '.join(arguments)}" for row in range(3)]
    (out / "log.csv").write_text("\n".join(["time_s,soc,soc_low,soc_high,arguments", *rows]))


def export():
    for ending in ("c", "h") if flags["format"] == "c" else [flags["format"]]:
        (out / f"model.{ending}").write_bytes(Path("model/model.safetensors").read_bytes())


def adapt():
    record = {"format_version": 1, "arguments": arguments, "token": os.environ.get("HF_TOKEN")}
    for name in ("config.json", "evaluation.json", "reference.json", "model.safetensors", "log.csv"):
        (out / name).write_text(json.dumps(record))


out.mkdir(parents=True)
commands = {"inspect": inspect, "list": rank, "predict": predict, "evaluate": dict, "export": export}
print(json.dumps(commands.get(command, adapt)()))
