"""What a card says, written once for the README and the report."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from socft_cards import comparison, provenance, results
from socft_cards.blocks import Block, Card, KeyFigure, Note, Picture, Section
from socft_cards.record import DataReduction, Evaluation
from socft_cards.wording import counted, figure, listed, method_label, number, percent, task_label

# Below this, an interval that is meant to hold 90 % of the rows misleads.
LOW_COVERAGE = 0.85

_SECTIONS = {
    "Results": results.by_scenario,
    "By temperature": results.by_temperature,
    "Data reduction": results.data_reduction,
    "Held-out traces": results.traces,
    "Valid range and limits": provenance.limits,
    "Assumptions": provenance.assumptions,
    "Data and split": provenance.data,
    "Model and training": provenance.training,
    "Use and reproduce": provenance.commands,
}


def compose(evaluation: Evaluation, plots: Collection[str]) -> Card:
    """Lay out the card. `plots` holds the paths of the pictures that it may show."""

    def is_shown(block: Block) -> bool:
        return not isinstance(block, Picture) or block.path in plots

    sections = [Section(title, [*filter(is_shown, write(evaluation))]) for title, write in _SECTIONS.items()]
    return Card(
        title=evaluation.name,
        summary=evaluation.summary or _summary(evaluation),
        labels=_labels(evaluation),
        figures=list(_key_figures(evaluation)),
        notes=list(_notes(evaluation)),
        sections=[section for section in sections if section.blocks],
        footer=f"Written by socft {evaluation.socft_version} from evaluation.json.",
    )


def _summary(evaluation: Evaluation) -> str:
    origin = f"adapted from {evaluation.parent.name}" if evaluation.parent else "pretrained from scratch"
    return f"{task_label(evaluation.task)} estimator, {origin}."


def _labels(evaluation: Evaluation) -> list[str]:
    labels = [
        task_label(evaluation.task),
        evaluation.maker,
        evaluation.chemistry,
        f"{number(evaluation.capacity_Ah)} Ah" if evaluation.capacity_Ah else None,
        "Pretrained baseline" if comparison.own_method(evaluation) == "pretrained" else None,
        counted(evaluation.parameters, "parameter"),
        evaluation.licence,
    ]
    return [label for label in labels if label]


def _key_figures(evaluation: Evaluation) -> Iterator[KeyFigure]:
    if adapted := [row.mae for row in evaluation.after_adapting]:
        detail = f"mean of {counted(len(adapted), 'cell')}: {evaluation.after_adapting[0].test}"
        yield KeyFigure("MAE after adapting", figure(sum(adapted) / len(adapted)), evaluation.unit, detail)
    lead = comparison.headline(evaluation)
    if lead is None:
        return
    unit, errors = evaluation.unit, lead.errors
    own = KeyFigure(
        label=f"MAE{' unadapted' * bool(adapted)}, {lead.scenario}"
        + (" (optimistic)" if comparison.is_optimistic(evaluation) else ""),
        value=figure(errors.mae),
        unit=unit,
        detail=f"RMSE {figure(errors.rmse)}, worst {figure(errors.max)}",
    )
    yield own
    if rival := comparison.best_control(evaluation, lead):
        yield replace(
            own, label="Best control", value=figure(rival.errors.mae), detail=method_label(rival.method)
        )
    if lead.coverage is not None:
        yield KeyFigure("Coverage", f"{100 * lead.coverage:.0f}", "%", "inside the 90 % interval")
    if evaluation.reductions:
        yield from _saving(evaluation.reductions[0])


def _saving(reduction: DataReduction) -> Iterator[KeyFigure]:
    if reduction.factor is None or reduction.factor <= 1:
        return
    detail = f"fewer {reduction.amount_unit} than from scratch"
    if reduction.factor_range:
        low, high = reduction.factor_range
        detail = f"{low:.1f} to {high:.1f} over repeats"
    value = f"{reduction.factor:.1f}"
    if reduction.is_lower_bound:
        value = f"≥ {(10 * reduction.factor + 1e-9) // 1 / 10:.1f}"  # a lower bound is never rounded up
    yield KeyFigure("Data reduction", value, "×", detail)


def _notes(evaluation: Evaluation) -> Iterator[Note]:
    verdict = comparison.verdict(evaluation)
    yield Note("Verdict", verdict.sentence, warning=bool(verdict.winners))
    if evaluation.split and evaluation.split.optimistic:
        text = "Test and training data are not independent, so expect larger errors on new data."
        yield Note("Optimistic split", f"{text} {evaluation.split.description}", warning=True)
    lead = comparison.headline(evaluation)
    if lead and comparison.is_flattering(evaluation, lead):
        text = "A run that starts charged is easy to follow by counting. A cold start under load is harder."
        yield Note("Only whole runs were scored", text, warning=True)
    yield from _coverage_note(evaluation)
    yield from _simulation_note(evaluation)


def _coverage_note(evaluation: Evaluation) -> Iterator[Note]:
    short = [
        f"{percent(result.coverage)} of the time in '{result.scenario}'"
        for result in comparison.own_results(evaluation)
        if result.coverage is not None and result.coverage < LOW_COVERAGE
    ]
    if short:
        yield Note("Narrow interval", f"The 90 % interval held the truth only {listed(short)}.", warning=True)


def _simulation_note(evaluation: Evaluation) -> Iterator[Note]:
    simulated = [source.name for source in evaluation.data if source.simulated]
    if not simulated:
        return
    if len(simulated) == len(evaluation.data):
        yield Note("Simulated data", "All the data are simulated: no figure here comes from a real cell.")
    else:
        yield Note("Simulated data", f"Simulated, not measured: {listed(simulated)}.")
