"""The sections of a card that say where the model came from, and where it holds."""

import shlex
from collections.abc import Iterator

from socft_cards.blocks import Block, Bullets, Cell, Command, Facts, Paragraph, Table
from socft_cards.record import DataSource, Evaluation, Search, Split, TrainedStage
from socft_cards.wording import counted, figure, number, span

Fact = tuple[str, Cell | str]


def limits(evaluation: Evaluation) -> Iterator[Block]:
    valid = evaluation.valid_range
    yield Paragraph("The training data covered this range. Outside it, the model extrapolates.")
    yield Facts(
        [
            ("Temperature", span(valid.temperature_C, " °C")),
            ("Current", span(valid.c_rate, "C") + " (positive charges)"),
            ("Voltage", span(valid.voltage_V, " V")),
        ]
    )
    if evaluation.limits:
        yield Bullets(evaluation.limits)


def assumptions(evaluation: Evaluation) -> Iterator[Block]:
    if evaluation.assumptions:
        yield Bullets(evaluation.assumptions)


def data(evaluation: Evaluation) -> Iterator[Block]:
    if evaluation.data:
        yield _source_table(evaluation.data)
    credits = [f"{source.name}: {source.credit}" for source in evaluation.data if source.credit]
    if credits:
        yield Bullets(credits)
    if evaluation.split:
        yield from _split(evaluation.split)
    if evaluation.runs:
        rows = [[run.name, figure(run.hours), f"{number(run.temperature_C)} °C"] for run in evaluation.runs]
        yield Table(["Run", "Hours", "Temperature"], rows, fold=counted(len(rows), "run"))


def _source_table(sources: list[DataSource]) -> Table:
    columns = {
        "Source": [Cell(source.name + " (simulated)" * source.simulated) for source in sources],
        "Use": [Cell(source.use or "") for source in sources],
        "Hub dataset": [Cell("@".join(filter(None, [s.repo, s.revision])), code=True) for s in sources],
        "Licence": [Cell(source.licence or "") for source in sources],
        "SHA-256": [Cell(source.sha256 or "", code=True) for source in sources],
        "Hours": [Cell("" if source.hours is None else figure(source.hours)) for source in sources],
    }
    filled = {title: cells for title, cells in columns.items() if any(cell.text for cell in cells)}
    rows = list(zip(*filled.values(), strict=True))
    return Table(list(filled), rows, text_columns=len(filled) - ("Hours" in filled))


def _split(split: Split) -> Iterator[Block]:
    yield Paragraph(f"Split: {split.kind}{' (optimistic)' * split.optimistic}.")
    if split.folds:
        rows = [
            [str(n), ", ".join(fold.train), ", ".join(fold.test)] for n, fold in enumerate(split.folds, 1)
        ]
        yield Table(["Fold", "Trained on", "Tested on"], rows, 3, fold=counted(len(rows), "fold"))


def training(evaluation: Evaluation) -> Iterator[Block]:
    yield Facts(list(_model_facts(evaluation)))
    if evaluation.stages:
        header = ["Stage", "Layer groups trained", "Parameters", "Steps", "Learning rate"]
        rows = [[str(n), *_stage_cells(stage)] for n, stage in enumerate(evaluation.stages, 1)]
        yield Table(header, rows, text_columns=2)
    elif evaluation.parent and evaluation.freeze:
        yield Paragraph("No layer was trained: the model was fitted to the cell without gradient steps.")


def _stage_cells(stage: TrainedStage) -> list[str]:
    return [", ".join(stage.groups), f"{stage.parameters:,}", f"{stage.steps:,}", number(stage.learning_rate)]


def _model_facts(evaluation: Evaluation) -> Iterator[Fact]:
    yield "Architecture", f"{evaluation.architecture}, {counted(evaluation.parameters, 'parameter')}"
    parent = evaluation.parent
    yield "Base model", parent.name if parent else "none"
    if parent:
        yield (
            "Base revision",
            Cell(parent.revision, code=True) if parent.revision else "none (not from a hub)",
        )
        yield "Base weights, SHA-256", Cell(parent.weights_sha256, code=True)
    if evaluation.inherited:
        yield "Inherited", evaluation.inherited
    if evaluation.freeze:
        yield "Freezing", evaluation.freeze
    yield "Seed", str(evaluation.seed)
    if evaluation.search:
        yield from _search_facts(evaluation.search, evaluation.unit)


def _search_facts(search: Search, unit: str) -> Iterator[Fact]:
    best = f"best validation MAE {figure(search.validation_mae)} {unit}"
    yield "Search", f"{counted(search.trials, 'trial')}, {search.pruned} pruned; {best}"
    chosen = (f"{key} = {number(v) if isinstance(v, float) else v}" for key, v in search.best.items())
    yield "Chosen settings", ", ".join(chosen)


def commands(evaluation: Evaluation) -> Iterator[Block]:
    yield Paragraph("To adapt it to your own cell, with MODEL as this model's folder or name:")
    yield Command(f"socft adapt --task {shlex.quote(evaluation.task)} --base MODEL --cell log.csv")
    yield Paragraph("To estimate from a log:")
    yield Command("socft predict MODEL log.csv --out estimates")
    yield Paragraph(
        f"To rebuild the model and this card, with socft {evaluation.socft_version} and the data above:"
    )
    yield Command(evaluation.command)
