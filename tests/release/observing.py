"""What a user can see of today's socft, in the form in which `0.1.0/` records the release.

Nothing here imports an internal module of `socft`, so moving one must not need a change in this folder.
"""

import inspect
import io
import json
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, redirect_stdout
from importlib import import_module
from pathlib import Path

import numpy as np
import onnxruntime
import polars as pl
import pytest
import typer

import socft
from socft.cli import application, main

RELEASE = Path(__file__).with_name("0.1.0")
EXAMPLES = Path(__file__).parents[2] / "examples"
LOGS = {"observer": "drive.csv", "kriging": "charges.csv", "voltage": "drive.csv"}
# The keys of these objects are data, such as temperatures and names of methods.
MAPS = {"by_temperature_C", "hours_by_temperature_C", "estimates", "methods", "scenarios", "best"}


def recorded(name):
    return json.loads((RELEASE / f"{name}.json").read_text(encoding="utf-8"))


def run(*words):
    """What a command that succeeds prints."""
    with (
        pytest.MonkeyPatch.context() as patch,
        redirect_stdout(io.StringIO()) as printed,
        pytest.raises(SystemExit) as ended,
    ):
        patch.setattr(sys, "argv", ["socft", *map(str, words)])
        main()
    assert ended.value.code == 0, words
    return printed.getvalue()


def commands():
    root = typer.main.get_command(application())
    return {name: _parameters(command) for name, command in {"socft": root, **root.commands}.items()}


def _parameters(command):
    arguments, flags = [], {}
    for each in command.params:
        facts = {"required": each.required, "many": each.multiple or each.nargs == -1}
        facts["default"] = json.loads(json.dumps(each.default, default=str))
        if each.param_type_name == "argument":
            arguments.append(facts)
        else:
            flags |= {flag: facts | {"switch": each.is_flag} for flag in each.opts + each.secondary_opts}
    return {"arguments": arguments, "flags": flags}


def keys(value, path=""):
    """The path of every key in some JSON, such as `.results[].errors.mae`."""
    if isinstance(value, list):
        return {found for item in value for found in keys(item, f"{path}[]")}
    if not isinstance(value, dict):
        return set()
    is_map = path.rpartition(".")[2] in MAPS
    children = [(f"{path}.{'*' if is_map else key}", item) for key, item in value.items()]
    return {found for place, item in children for found in {place, *keys(item, place)}}


def record_keys():
    """Every key that an evaluation record can hold, including those of a search or a long study."""
    schema = import_module("socft_cards").Evaluation.model_json_schema()

    def below(part, path):
        if "$ref" in part:
            part = schema["$defs"][part["$ref"].rpartition("/")[2]]
        for name, child in part.get("properties", {}).items():
            yield f"{path}.{name}"
            yield from below(child, f"{path}.{name}")
        for child in part.get("anyOf", ()):
            yield from below(child, path)
        for keyword, mark in (("items", "[]"), ("additionalProperties", ".*")):
            if isinstance(part.get(keyword), dict):
                yield from below(part[keyword], path + mark)

    return set(below(schema, ""))


def local_json(command, folder):
    """Run one of `LOCAL_JSON`."""
    places = {"examples": EXAMPLES, "release": RELEASE, "out": folder}
    return json.loads(run(*(word.format(**places) for word in LOCAL_JSON[command].split()), "--json"))


def adapted(name, folder):
    """Adapt one of the release's models again, as briefly as can be. Gives the record of `--json`."""
    if name == "kriging":
        logs = ("--cell", EXAMPLES / "aged-a.csv", "--test", RELEASE / LOGS[name])
    else:
        logs = ("--cell", RELEASE / "cell.csv", "--initial-soc", 1, "--capacity", 58)
    briefly = ("--no-compare", "--steps-factor", 0.001)
    return json.loads(run("adapt", "--base", RELEASE / name, *logs, *briefly, "--out", folder, "--json"))


LOCAL_JSON = {
    "study": "study --base {release}/voltage --cell {release}/cell.csv --steps-factor 0.001 --sizes 1 "
    "--seeds 1 --initial-soc 1 --capacity 58 --freeze none --out {out}/model",
    "evaluate": "evaluate {release}/kriging {release}/charges.csv",
    "inspect": "inspect {examples}/nmc58.csv",
    "list": "list",
    "list --for": "list --task soh --search soh-base --for {examples}/aged-a.csv --for {examples}/aged-b.csv",
    "range": "range {release}/voltage --route {examples}/route.csv --vehicle {examples}/car.toml "
    "--soc 0.2 --plot {out}/range.png",
}


def hub_json(folder):
    """The commands that need a hub, in an order that works. Its jobs must run the stand-in."""
    (folder / "cell.csv").write_text("{}")
    printed = {}
    for name, words in {
        "push": ("push", RELEASE / "observer", "alice/cell"),
        "pull": ("pull", "alice/cell"),
        "list --hub": ("list", "--owner", "alice"),
        "submit": ("submit", "--cell", folder / "cell.csv"),
        "submit --jobs": ("submit", "--jobs"),
    }.items():
        printed[name] = json.loads(run(*words, "--json"))
    for flag in ("--watch", "--cancel"):
        printed[f"submit {flag}"] = json.loads(run("submit", flag, printed["submit"]["id"], "--json"))
    return printed


def python_object(name):
    """`socft.load` is a package's name. `model.predict` and `stream.step` are those of an instance."""
    owner, attribute = name.split(".")
    if owner not in ("model", "stream"):
        return getattr(import_module(owner), attribute)
    model = socft.load(RELEASE / "observer")
    return getattr(model if owner == "model" else model.stream(), attribute)


def signature(function):
    found = {"positional": [], "keywords": [], "defaults": {}, "required": [], "open": False}
    for name, each in inspect.signature(function).parameters.items():
        if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            found["open"] |= each.kind is each.VAR_KEYWORD
            continue
        if each.kind is not each.KEYWORD_ONLY:
            found["positional"].append(name)
        if each.kind is not each.POSITIONAL_ONLY:
            found["keywords"].append(name)
        if each.default is each.empty:
            found["required"].append(name)
        elif isinstance(each.default, str | int | float | None):
            found["defaults"][name] = each.default
    return found


def format_1_app(folder):
    """The server's application, on a copy of the first release's store. It runs no job."""
    from socft_hub.server.app import application
    from socft_hub.server.settings import Settings
    from socft_hub.server.store import Store

    shutil.copytree(Path(__file__).parents[1] / "hub" / "format-1", folder)
    with closing(sqlite3.connect(folder / "hub.sqlite")) as database:
        database.executescript((folder / "hub.sql").read_text())
    return application(Store(folder), Settings())


def routes(app):
    """A client never sees the name of a path's parameter, so it is left out."""
    from fastapi.routing import iter_route_contexts

    return {
        f"{method} {re.sub(r'{[^}]*}', '{}', route.path)}"
        for route in iter_route_contexts(app.routes)
        for method in getattr(route, "methods", None) or ()
    }


def export(name, form, folder):
    """Gives the report of `--json`. The files are named `gauge`."""
    return json.loads(
        run("export", RELEASE / name, "--format", form, "--name", "gauge", "--out", folder, "--json")
    )


def session(graph):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])


def tensors(graph):
    return {
        side: [f"{each.name}: {each.type}, rank {len(each.shape)}" for each in listed]
        for side, listed in (("inputs", graph.get_inputs()), ("outputs", graph.get_outputs()))
    }


def samples(name):
    """A model's log, with all that any graph takes. The SOC only has to be plausible."""
    return pl.read_csv(RELEASE / LOGS[name]).with_columns(
        step_s=pl.col("time_s").diff().fill_null(0), soc=0.8 - pl.int_range(pl.len()) / 1e4
    )


def predicted(name):
    keywords = {"initial_soc": 0.8} if name == "voltage" else {}
    return socft.load(RELEASE / name).predict(RELEASE / LOGS[name], **keywords)


def streamed(stream, rows):
    signals = rows.select("time_s", "voltage_V", "current_A", "temperature_C")
    return np.array([stream.step(*row) for row in signals.iter_rows()])


def stepped(name, graph):
    """The estimate and its interval for each row, from a whole graph or a bare step."""
    state, *signals, _ = graph.get_inputs()
    fed = {"state": np.zeros((1, state.shape[1]), np.float32)}
    fed["capacity_Ah"] = np.float32([socft.load(RELEASE / name).config.capacity_Ah])
    answers = []
    for row in samples(name).iter_rows(named=True):
        fed |= {each.name: np.full([1] * len(each.shape), row[each.name], np.float32) for each in signals}
        *estimate, fed["state"] = graph.run(None, fed)[:4]
        answers.append([part.item() for part in estimate])
    return np.array(answers)


def from_firmware(name, folder, compiler):
    """Build the release's program against the export in `folder`, and run it on the model's log."""
    program, sources = folder / "firmware", (RELEASE / "firmware.c", folder / "gauge.c")
    strict = ("-std=c99", "-Werror=incompatible-pointer-types", "-Werror=implicit-function-declaration")
    subprocess.run([compiler, *strict, "-I", folder, *sources, "-lm", "-o", program], check=True)
    rows = samples(name).select("step_s", "voltage_V", "current_A", "temperature_C")
    text = rows.write_csv(include_header=False, separator=" ")
    done = subprocess.run([program], input=text, capture_output=True, text=True, check=True)
    return np.loadtxt(io.StringIO(done.stdout))
