"""The tables of `socft list`."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from socft.errors import SocftError
from socft.support.progress import note
from socft_cards.wording import figure, one_line
from socft_hub import Resolved
from socft_hub.client import pull
from socft_hub.listing import Filter, facts_of, local_models, remote_models

if TYPE_CHECKING:
    from socft.api.request import Labelling

MOST_PULLED = 20


def show_models(wanted: Filter, as_json: bool) -> None:
    if wanted.on_hub:
        models = remote_models(wanted)
        header = ["Model", "Task", "Chemistry", "Visibility", "Updated"]
        rows = [_remote_row(model) for model in models]
    else:
        found = local_models(wanted).items()
        models = [{"name": place.name, "revision": place.revision, **facts_of(card)} for place, card in found]
        header = ["Model", "Task", "Network", "Weights", "About"]
        rows = [
            [m["name"], m["task"], m["architecture"], f"{m['parameters']:,}", m["summary"]] for m in models
        ]
    _show(models if as_json else None, header, rows, numbers={"Weights"})


def show_ranking(wanted: Filter, logs: Sequence[str], labelling: "Labelling", as_json: bool) -> None:
    from socft.api.labelled import read_labelled
    from socft.api.ranking import rank
    from socft.registry import task_named
    from socft.support.parallel import workers_importing

    task = task_named(wanted.task or "soc")
    with workers_importing("socft.learning.fitting"):
        data = read_labelled(task, list(logs), None, labelling)
        fits = rank(_pulled(wanted) if wanted.on_hub else list(local_models(wanted)), data.train, task.name)
    records = [{"unit": task.unit, "scenario": task.headline_scenario, **fit._asdict()} for fit in fits]
    header = ["Model", "Unadapted", "After a short trial", ""]
    rows = [
        [
            fit.name,
            figure(fit.unadapted),
            figure(fit.after_trial) if fit.tried else "",
            "trained on these logs" * fit.has_seen_data,
        ]
        for fit in fits
    ]
    _show(records if as_json else None, header, rows, numbers=set(header[1:3]))
    note(f"MAE in {task.unit} on a held-out part of your logs ({task.headline_scenario}), best first.")


def _pulled(wanted: Filter) -> list[Resolved]:
    models, pulled = remote_models(wanted), []
    if len(models) > MOST_PULLED:
        note(f"Trying the newest {MOST_PULLED} of {len(models)}. Narrow them with --owner or --search.")
    for model in models[:MOST_PULLED]:
        try:
            pulled.append(pull(model["name"]))
        except SocftError as error:
            note(f"Leaving out {error}")
    return pulled


def _remote_row(model: dict[str, Any]) -> list[str]:
    visibility = "private" if model["private"] else "public"
    return [model["name"], model["task"], model["chemistry"], visibility, (model["modified"] or "")[:10]]


def _show(records: list[Any] | None, header: list[str], rows: list[list[str]], numbers: set[str]) -> None:
    if records is not None:
        print(json.dumps(records, indent=2))
    elif not rows:
        note("No model matches.")
    else:
        table = Table(box=None, pad_edge=False)
        for title in header:
            table.add_column(title, justify="right" if title in numbers else "left", no_wrap=title != "About")
        for row in rows:
            table.add_row(*(Text(one_line(cell or "")) for cell in row))
        console = Console()
        # In a pipe, a model stays on one line.
        (console if console.is_terminal else Console(width=1000)).print(table)
