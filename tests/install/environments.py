"""Installs socft as a user does, outside the checkout and without the pins, and runs its main paths there.

python tests/install/environments.py newest|lowest [--source wheel|git] [--quick] [--keep FOLDER]
"""

import argparse
import os
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path
from tempfile import TemporaryDirectory

CHECKOUT = Path(__file__).resolve().parents[2]
EXTRAS = ("sim", "server", "cluster", "daq")
QUICK_EXTRAS = ("sim", "server")
# Nothing of the checkout, or of the environment that runs this, may be importable there.
CLEAN = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}


def requirements(extras):
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return project["dependencies"] + [
        each for extra in extras for each in project["optional-dependencies"][extra]
    ]


def lowest(requirement):
    if not (bound := re.match(r"([\w.\[\]-]+)>=([\w.]+)", requirement)):
        sys.exit(f"pyproject.toml gives '{requirement}' no lower bound. Add one that is a release.")
    return f"{bound[1]}=={bound[2]}"


def pip(python, *words):
    if subprocess.run([python, "-m", "pip", "--disable-pip-version-check", *words], env=CLEAN).returncode:
        sys.exit(f"pip {words[0]} failed, as it says above.")


def install(python, versions, source, extras, scratch):
    wanted = requirements(extras)
    quietly = ("install", "--quiet", "--no-compile")
    # First and by its exact number, so that pip takes a CPU build where it is offered one.
    pip(python, *quietly, *(lowest(each) for each in wanted if each.startswith("torch")))
    if source == "wheel":
        pip(python, "wheel", "--quiet", "--no-deps", "--wheel-dir", scratch, CHECKOUT)
        url = next(scratch.glob("socft-*.whl")).as_uri()
    else:
        url = "git+" + CHECKOUT.as_uri().replace("://", "://localhost", 1)  # older pips demand a host
    pip(python, "uninstall", "--quiet", "--yes", "socft")
    choice = map(lowest, wanted) if versions == "lowest" else ("--upgrade", *wanted)
    pip(python, *quietly, f"socft[{','.join(extras)}] @ {url}", *choice)
    pip(python, "check")
    script = (
        "import sys, importlib.metadata as m; print(*(f'{n} {m.version(n)}' for n in sys.argv[1:]), sep=', ')"
    )
    names = [re.match(r"[\w.-]+", each)[0] for each in ("socft", *wanted)]
    subprocess.run([python, "-c", script, *names], env=CLEAN, check=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("versions", choices=("newest", "lowest"), help="of the direct dependencies")
    parser.add_argument(
        "--source", choices=("wheel", "git"), default="wheel", help="git takes the last commit"
    )
    parser.add_argument(
        "--quick", action="store_true", help="only adapt, predict, export, serve and simulate"
    )
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="make the environment here, or reuse it")
    parser.add_argument("--encoding", default="utf-8", help="of the commands' output")
    options = parser.parse_args()
    passed_on = ["--encoding", options.encoding, *(["--quick"] if options.quick else [])]
    with TemporaryDirectory() as scratch:
        folder = (options.keep or Path(scratch, "environment")).absolute()
        python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
        if not python.exists():
            venv.create(folder, with_pip=True)
        install(
            python, options.versions, options.source, QUICK_EXTRAS if options.quick else EXTRAS, Path(scratch)
        )
        checks = [python, Path(__file__).with_name("main_paths.py"), *passed_on]
        sys.exit(subprocess.run(checks, env=CLEAN).returncode)


if __name__ == "__main__":
    main()
