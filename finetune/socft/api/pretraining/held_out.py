"""Calibrates and evaluates a baseline on the runs that its sources held out."""

from collections.abc import Sequence
from itertools import chain, count

from socft.api.pretraining.sources import Source
from socft.errors import SocftError
from socft.learning.evaluation.calibration import calibrate
from socft.learning.evaluation.scoring import Outcome, grouped, outcomes, results
from socft.learning.evaluation.traces import traces
from socft.learning.network import Network
from socft.learning.task import Task
from socft.registry import task_named
from socft.store.config import Config
from socft.support.progress import note
from socft_cards.record import Evaluation, Split, ValidRange

METHOD = "pretrained"


def assessed(
    network: Network, config: Config, record: Evaluation, sources: Sequence[Source]
) -> tuple[Config, Evaluation]:
    """The configuration with its calibrated interval, and the record with its results."""
    note("Scoring the held-out runs.")
    task, valid = task_named(config.task), config.valid_range
    by_kind = _scored_by_kind(network, task, sources)
    headline = [each for each in chain(*by_kind.values()) if each.scenario == task.headline_scenario]
    if not headline:
        raise SocftError(f"{record.name}: no held-out run can be scored. Hold out more, or longer, runs.")
    by_kind = _with_intervals(by_kind, headline, valid)
    scored = list(chain(*by_kind.values()))
    found, scenarios = results(scored, task, METHOD), dict(task.scenarios)
    # Simulated cells are the easier ones, so a mean over every source would flatter the measured ones.
    for kind, part in by_kind.items() if len(by_kind) > 1 else ():
        name = f"{task.headline_scenario}, {kind}"
        own = results([each for each in part if each.scenario == task.headline_scenario], task, METHOD)
        found += [result.model_copy(update={"scenario": name}) for result in own]
        scenarios[name] = f"As in '{task.headline_scenario}', on the held-out runs of the {kind} data alone."
    findings = {
        "split": _split(by_kind),
        "scenarios": scenarios,
        "methods": {METHOD: "This model as it is, not adapted to the cell."},
        "results": found,
        "traces": traces({METHOD: scored}, task),
    }
    calibrated = config.model_copy(update={"interval": calibrate(headline, valid)})
    return calibrated, record.model_copy(update=findings)


def _scored_by_kind(network: Network, task: Task, sources: Sequence[Source]) -> dict[str, list[Outcome]]:
    numbers = count()
    by_kind = {
        kind: [
            outcome
            for source in alike
            for run in source.held_out()
            for outcome in outcomes(network.estimate, task, [run], first_number=next(numbers))
        ]
        for kind, alike in grouped(sources, lambda source: source.kind).items()
    }
    return {kind: scored for kind, scored in by_kind.items() if scored}


def _with_intervals(
    by_kind: dict[str, list[Outcome]], headline: Sequence[Outcome], valid: ValidRange
) -> dict[str, list[Outcome]]:
    """Each half of the runs gets the other half's interval: on its own runs, coverage is 90 % by design."""
    runs = dict.fromkeys((each.cell, each.run) for each in headline)
    if len(runs) < 2:
        return by_kind
    odd = set(list(runs)[1::2])
    halves = grouped(headline, lambda each: (each.cell, each.run) in odd)
    intervals = {half: calibrate(halves[not half], valid) for half in halves}
    return {
        kind: [each.within(intervals[(each.cell, each.run) in odd], valid) for each in scored]
        for kind, scored in by_kind.items()
    }


def _split(by_kind: dict[str, list[Outcome]]) -> Split:
    counts = [f"{len({(each.cell, each.run) for each in part})} {kind}" for kind, part in by_kind.items()]
    return Split(
        kind="by run",
        description=(
            f"Whole runs that the recipe's sources kept out of training: {', '.join(counts)}. Other runs "
            "of the same cells may have been trained on, so this does not measure transfer to a new cell. "
            "Coverage is that of each half of these runs under an interval calibrated on the other half."
        ),
    )
