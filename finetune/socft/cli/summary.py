"""An evaluation record on the terminal. Names come from users, so all text is `Text` and none is markup."""

import json
from collections.abc import Iterator
from pathlib import Path

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from socft_cards import comparison
from socft_cards.files import dump_evaluation
from socft_cards.record import DataReduction, Evaluation, Result
from socft_cards.wording import figure, method_label, number, one_line, percent, task_label

WIDEST = 100
MOST_WITH_MAXIMA = 4  # scenarios


def show(evaluation: Evaluation, folder: Path | None, *, as_json: bool) -> None:
    if as_json:
        print(json.dumps(json.loads(dump_evaluation(evaluation))))
        return
    console = Console(highlight=False)
    console.width = min(console.width, WIDEST)
    for block in _blocks(evaluation):
        console.print()
        console.print(block)
    if folder:
        console.print()
        saved = f"Saved in {folder}. The full report is {folder / 'report.html'}"
        console.print(_text(saved, "bold"), soft_wrap=True)


def _blocks(evaluation: Evaluation) -> Iterator[RenderableType]:
    title = f"{evaluation.name}: {task_label(evaluation.task).lower()}"
    yield Text("\n").join([_text(title, "bold cyan"), _text(evaluation.summary)])
    if evaluation.results:
        yield _results(evaluation)
    lead = comparison.headline(evaluation)
    if lead and len(lead.by_temperature_C) > 1:
        yield _by_temperature(evaluation, lead)
    for reduction in evaluation.reductions:
        yield _curves(reduction)
    yield _conclusions(evaluation)


def _text(text: str, style: str = "") -> Text:
    return Text(one_line(text), style)


def _table(title: str, headings: list[str]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column(_text(title), overflow="fold")
    for heading in headings:
        table.add_column(_text(heading), justify="right", overflow="fold")
    return table


def _add_methods(
    table: Table, rows: dict[str, list[float]], notes: dict[str, list[str]] | None = None
) -> None:
    """The lowest error of each column stands out, whichever method it belongs to."""
    lowest = [min(column) for column in zip(*rows.values(), strict=True)]
    for method, values in rows.items():
        cells = [
            Text(figure(value), "bold green" if value == least and len(rows) > 1 else "")
            for value, least in zip(values, lowest, strict=True)
        ]
        for cell, extra in zip(cells, (notes or {}).get(method, ()), strict=False):
            cell.append(extra, "dim not bold default")
        table.add_row(_text(method_label(method)), *cells)


def _by_method(evaluation: Evaluation) -> dict[str, list[Result]]:
    methods = comparison.methods(evaluation)
    return {method: [row for row in evaluation.results if row.method == method] for method in methods}


def _results(evaluation: Evaluation) -> Table:
    scenarios = comparison.scenarios(evaluation)
    has_room = len(scenarios) <= MOST_WITH_MAXIMA
    table = _table(f"MAE{' (max)' * has_room}, {evaluation.unit}", scenarios)
    rows = _by_method(evaluation)
    width = max(len(figure(row.errors.max)) for row in evaluation.results) + 3
    _add_methods(
        table,
        {method: [row.errors.mae for row in results] for method, results in rows.items()},
        {
            method: [f"({figure(row.errors.max)})".rjust(width) for row in results]
            for method, results in rows.items()
            if has_room
        },
    )
    covered = [
        percent(row.coverage) for row in comparison.own_results(evaluation) if row.coverage is not None
    ]
    if covered:
        table.add_row("inside its 90 % interval" if has_room else "in its interval", *covered, style="dim")
    return table


def _by_temperature(evaluation: Evaluation, lead: Result) -> Table:
    table = _table(f"MAE in {lead.scenario}", [f"{number(at_C)} °C" for at_C in lead.by_temperature_C])
    results = [row for row in evaluation.results if row.scenario == lead.scenario]
    _add_methods(
        table, {row.method: [errors.mae for errors in row.by_temperature_C.values()] for row in results}
    )
    return table


def _curves(reduction: DataReduction) -> Table:
    amounts = [number(point.amount) for point in reduction.curves[0].points]
    table = _table(f"MAE by {reduction.amount_unit} of data", amounts)
    means = {
        curve.method: [sum(point.mae) / len(point.mae) for point in curve.points]
        for curve in reduction.curves
    }
    _add_methods(table, means)
    return table


def _conclusions(evaluation: Evaluation) -> Table:
    lines = Table.grid(padding=(0, 1))
    if len(comparison.methods(evaluation)) > 1:
        verdict = comparison.verdict(evaluation)
        lines.add_row("•", _text(verdict.sentence, "yellow" if verdict.winners else "green"))
    for reduction in evaluation.reductions:
        lines.add_row("•", _text(reduction.sentence, "bold"))
    if split := evaluation.split:
        lines.add_row("•", _text(split.description, "yellow" if split.optimistic else "dim"))
    for limit in evaluation.limits:
        lines.add_row("•", _text(limit, "dim"))
    return lines
