"""The errands: read some logs, rank the models on them, run one, and export one."""

import json
import re
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from socft_cards import Evaluation
from socft_hub.errors import HubError
from socft_hub.server.jobs.orders import HeldModel, held_model, limited_order, model_contents
from socft_hub.server.jobs.process import OUT, Order, Outcome
from socft_hub.server.refusal import Refusal
from socft_hub.server.settings import Settings
from socft_hub.server.store import Store
from socft_hub.server.store.metadata import evaluation_in
from socft_hub.server.store.repos import Listed
from socft_hub.server.store.shelves import Query
from socft_hub.server.trying.chart import Estimate, read_estimate
from socft_hub.server.trying.desk import Plan, Upload

# The most from each shelf of the catalogue, so that no crowd of public models pushes out a team's own.
CANDIDATES = {"recommended": 1, "yours": 15, "cells": 30, "others": 8}
MOST_RANKED_BYTES = 300_000_000
PLOT = "log.png"
Run = Callable[[Order], Outcome]


@dataclass(frozen=True)
class Answer:
    """A model on one log."""

    log: str
    file: Path
    estimate: Estimate | None
    scores: Evaluation | None  # where the log has labels
    warnings: list[str]
    finding: str  # such as a pack's weakest cell
    plot: bytes | None  # the command's own, of a pack's cells or a cell's life


@dataclass(frozen=True)
class Export:
    file: Path
    report: str


def candidates(store: Store, user: str, task: str) -> list[Listed]:
    queries = {
        Query(
            tags=("socft", task), shelf=shelf, order="lastModified" if shelf == "yours" else "shipped first"
        ): most
        for shelf, most in CANDIDATES.items()
    }
    found = [listed for query, most in queries.items() for listed in store.repos.search(query, user, most)]
    return [listed for listed in found if listed.facts.get("task") == task]


def reading(settings: Settings, upload: Upload) -> Plan:
    flags = upload.options.flags(leaving_out={"task"})

    def work(run: Run, folder: Path) -> dict[str, Any]:
        files = _contents(upload, upload.logs)
        arguments = ["inspect", *files, *flags, f"--plot={OUT}/{PLOT}", "--json"]
        outcome = _succeeded(run(limited_order(settings, arguments, files)))
        (folder / PLOT).write_bytes(outcome.files[PLOT])
        return json.loads(outcome.printed)

    return Plan(work)


def ranking(store: Store, settings: Settings, upload: Upload) -> Plan:
    models = _runnable(store, upload.owner, candidates(store, upload.owner, upload.options.task))
    flags = upload.options.flags()

    def work(run: Run, folder: Path) -> list[dict[str, Any]]:
        files = _contents(upload, [*upload.logs, *upload.folder.glob("checkups/*")])
        arguments = ["list", *(f"--{'for' if p.startswith('cell/') else 'checkups'}={p}" for p in files)]
        for number, model in enumerate(models):
            files |= model_contents(store, model, f"models/{number}")
            arguments.append(f"--among=./models/{number}")
        outcome = _succeeded(run(limited_order(settings, [*arguments, *flags, "--json"], files)))
        return json.loads(outcome.printed)

    return Plan(work, repos=frozenset(model.repo.number for model in models))


def answer(store: Store, settings: Settings, upload: Upload, name: str, log: Path) -> Plan:
    model, options = held_model(store, upload.owner, name), upload.options
    if store.history.listed(model.repo, model.commit).facts.get("task") != options.task:
        raise Refusal(400, f"{model.repo.id} is not a model for the task {options.task}. Choose another.")
    options = options.model_copy(update={"capacity": options.capacity or measured_capacity_Ah(upload)})
    # Only a voltage model is told the first SOC. The others must find it, as they would in service.
    first_soc = _first_soc(upload, log) if options.task == "voltage" else None
    told = options.model_copy(update={"initial_soc": first_soc}).flags(leaving_out={"task"})

    def work(run: Run, folder: Path) -> Answer:
        logs = _contents(upload, [log, *upload.folder.glob("checkups/*")])
        (path, *checkups), files = logs, logs | model_contents(store, model, "model")
        predict = ["predict", "./model", path, f"--out={OUT}", *told]
        predicted = _succeeded(run(limited_order(settings, predict, files)))
        labelling = [*options.flags(leaving_out={"task"}), *(f"--checkups={table}" for table in checkups)]
        scored = run(limited_order(settings, ["evaluate", "./model", path, *labelling, "--json"], files))
        tables = {path: content for path, content in predicted.files.items() if path.endswith(".csv")}
        return Answer(
            log.name,
            _one_file(tables, folder / f"{log.stem}.zip"),
            next(filter(None, (read_estimate(table, options.task) for table in tables.values())), None),
            None if scored.error else evaluation_in(scored.printed.encode()),
            re.findall(r"(?:^Warning|WARNING): (.*)", predicted.output, re.MULTILINE),
            _said(predicted),
            next((content for path, content in predicted.files.items() if path.endswith(".png")), None),
        )

    return Plan(work, model.repo.id, frozenset({model.repo.number}))


def export(store: Store, settings: Settings, model: HeldModel, form: str, bits: int) -> Plan:
    def work(run: Run, folder: Path) -> Export:
        arguments = ["export", "./model", f"--format={form}", f"--bits={bits}", f"--out={OUT}"]
        outcome = _succeeded(run(limited_order(settings, arguments, model_contents(store, model, "model"))))
        return Export(_one_file(outcome.files, folder / f"{model.repo.name}-{form}.zip"), _said(outcome))

    return Plan(work, model.repo.id, frozenset({model.repo.number}))


def measured_capacity_Ah(upload: Upload) -> float | None:
    labels = _report(upload).get("labels")
    return labels["capacity_Ah"] if labels else None


def _first_soc(upload: Upload, log: Path) -> float | None:
    """As given, or else as labelled, if the labels cover the whole log and so start where it does."""
    report = _report(upload)
    runs = [run for run in (report.get("labels") or {}).get("runs", []) if run["log"] == log.name]
    if upload.options.initial_soc is not None or not runs:
        return upload.options.initial_soc
    duration_s = next(read["duration_s"] for read in report["logs"] if read["name"] == log.name)
    is_whole = runs[-1]["end_s"] - runs[0]["start_s"] >= duration_s - 1
    return min(max(runs[0]["soc_start"], 0), 1) if is_whole else None


def _report(upload: Upload) -> dict[str, Any]:
    read = upload.errands.get("reading")
    return (read and read.result) or {}


def _runnable(store: Store, user: str, found: Sequence[Listed]) -> list[HeldModel]:
    models, room = [], MOST_RANKED_BYTES
    for listed in found:
        try:
            model = held_model(store, user, f"{listed.repo.id}@{listed.revision}")
        except Refusal:  # a card with no weights, say
            continue
        if model.size <= room:
            models.append(model)
            room -= model.size
    if not models:
        raise Refusal(404, "This hub has no model for that task.")
    return models


def _contents(upload: Upload, paths: Sequence[Path]) -> dict[str, bytes]:
    return {path.relative_to(upload.folder).as_posix(): path.read_bytes() for path in paths}


def _succeeded(outcome: Outcome) -> Outcome:
    if outcome.error:
        raise HubError(outcome.error)
    return outcome


def _said(outcome: Outcome) -> str:
    """Without the paths of the files, which mean nothing in a browser."""
    return "\n".join(line for line in outcome.printed.splitlines() if not line.startswith("Wrote "))


def _one_file(files: dict[str, bytes], archive: Path) -> Path:
    """The only file as it is, or all of them in `archive`."""
    if not files:
        raise HubError("The model gave no answer for this log.")
    if len(files) == 1:
        ((name, content),) = files.items()
        path = archive.with_name(Path(name).name)
        path.write_bytes(content)
        return path
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as zipped:
        for name, content in files.items():
            zipped.writestr(name, content)
    return archive
