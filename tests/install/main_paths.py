"""Runs the main paths of the socft that is installed beside this Python, from an empty folder and home.

python tests/install/main_paths.py [--quick] [--encoding NAME]
"""

import argparse
import csv
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import time
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from socft.support.telemetry import SWITCHES

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
SOCFT = shutil.which("socft", path=sysconfig.get_path("scripts"))
BRIEFLY = "--no-compare --steps-factor 0.02"
RECIPE = """architecture = "fnn"
steps = 5
sources = [{kind = "virtual", cells = 2, runs_per_cell = 2, held_out_cells = 2}]"""
NO_NETWORK = ("unshare", "--map-root-user", "--net")
# A broken estimator is tens of points off. The example's drives are simulated, and easy.
WORST_MAE_POINTS = 5


def socft(line, *, before=(), env=None):
    started = time.monotonic()
    done = subprocess.run([*before, SOCFT, *shlex.split(line)], capture_output=True, env=env)
    encoding = os.environ["PYTHONIOENCODING"]
    if done.returncode or b"Traceback" in done.stderr:
        sys.exit(f"socft {line} failed:\n{done.stderr.decode(encoding)}")
    print(f"{time.monotonic() - started:5.0f} s  socft {line}", flush=True)
    return json.loads(done.stdout.decode("utf-8")) if "--json" in line else done.stdout.decode(encoding)


def rows(path):
    with next(Path(path).glob("*.csv")).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def isolation():
    """Only where nothing can be sent is socft left to set the libraries' switches by itself."""
    if not shutil.which("unshare") or subprocess.run([*NO_NETWORK, "true"], capture_output=True).returncode:
        print("No network namespace is to be had, so the telemetry switches are set beforehand.")
        return {}
    return {"before": NO_NETWORK, "env": {name: os.environ[name] for name in os.environ.keys() - SWITCHES}}


def adapt_and_predict():
    offline = isolation()
    record = socft(f"adapt --cell examples/nmc58.csv {BRIEFLY} --out model --json", **offline)
    assert min(result["errors"]["mae"] for result in record["results"]) < WORST_MAE_POINTS
    socft("predict model examples/nmc58.csv --out estimates", **offline)
    soc = [float(row["soc"]) for row in rows("estimates")]
    assert min(soc) < 0.2 and max(soc) > 0.95
    # Its graph has operators that the SOC graph lacks.
    socft("predict soh-base examples/aged-c.csv --capacity 4.9 --out baseline-soh", **offline)
    files = [path.relative_to(Path.home()).as_posix() for path in Path.home().rglob("*") if path.is_file()]
    print(f"The home folder holds {files}")
    assert all("matplotlib" in name or "fontconfig" in name for name in files), (
        "only lists of fonts belong there"
    )


def export():
    for form in ("onnx", "c"):
        socft(f"export model --format {form} --name gauge --out {form}")
    assert Path("onnx/gauge.onnx").stat().st_size and Path("c/gauge.c").stat().st_size


def simulate():
    socft("simulate doyle --test designed --temperature 25 --charge-rate 1 --discharge-rate 2 --out corpus")
    assert "designed" in socft("inspect corpus/train")


def serve(quick):
    Path("hub").mkdir()
    token = socft("serve --folder hub --new-token ada").strip()
    command = [SOCFT, "serve", "--folder", "hub", "--port", "0"]
    with (
        Path("hub.log").open("wb") as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log) as hub,
    ):
        try:
            address = re.search(r"http://\S+", hub.stdout.readline().decode())
            assert address, Path("hub.log").read_bytes().decode(errors="replace")
            client = os.environ | {"HF_ENDPOINT": address[0], "HF_TOKEN": token}
            socft("push model ada/cell", env=client)
            pulled = Path(socft("pull ada/cell --json", env=client)["folder"])
            assert (pulled / "model.onnx").read_bytes() == Path("model/model.onnx").read_bytes()
            if not quick:
                assert "ada/cell" in socft("list --owner ada", env=client)
                socft(
                    f"submit --task soh --cell examples/aged-a.csv --cell examples/aged-b.csv {BRIEFLY}",
                    env=client,
                )
        finally:
            hub.terminate()


def other_tasks():
    aged = "--cell examples/aged-a.csv --cell examples/aged-b.csv"
    socft(f"adapt --task soh {aged} {BRIEFLY} --out health")
    socft("predict health examples/aged-c.csv --out charges")
    assert any(0.5 < float(row["soh"] or 0) < 0.95 for row in rows("charges"))
    socft(f"adapt --task voltage --cell examples/nmc58.csv {BRIEFLY} --trials 2 --out voltage")
    socft("range voltage --route examples/route.csv --vehicle examples/car.toml --soc 0.3 --plot range.png")


def other_commands():
    socft("list")
    assert socft("inspect examples/nmc58.csv --plot log.png --json")
    socft("evaluate model examples/nmc58.csv --out report")
    socft(
        "study --task soh --cell examples/aged-a.csv --cell examples/aged-b.csv --steps-factor 0.01 --seeds 1"
    )
    Path("recipe.toml").write_text(RECIPE, encoding="utf-8")
    socft("pretrain recipe.toml --out baseline")
    socft("simulate doyle --test city --temperature 10 --knot 30 --out drives")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="only adapt, predict, export, serve and simulate"
    )
    parser.add_argument("--encoding", default="utf-8", help="of the commands' output, such as cp1252 or gbk")
    options = parser.parse_args()
    with TemporaryDirectory() as scratch, chdir(scratch):
        shutil.copytree(EXAMPLES, "examples")
        home = Path(scratch, "home")
        home.mkdir()
        for name in [
            name for name in os.environ if name.startswith(("HF_", "XDG_")) and name not in SWITCHES
        ]:
            del os.environ[name]
        # No server can listen on port 0, so nothing reaches a hub unless `serve` names its own.
        os.environ.update(HOME=str(home), USERPROFILE=str(home), HF_ENDPOINT="http://127.0.0.1:0")
        os.environ.update(NO_PROXY="127.0.0.1", PYTHONIOENCODING=options.encoding)
        adapt_and_predict()
        export()
        simulate()
        serve(options.quick)
        if not options.quick:
            other_tasks()
            other_commands()
    print("The main paths work.")


if __name__ == "__main__":
    main()
