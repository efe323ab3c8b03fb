"""Optuna's Bayesian search, arranged to give the same trials on any number of workers, stopped or not.

Trials run in rounds. Each is proposed, and pruned, from the earlier rounds alone, so neither the order in
which workers finish nor an interruption changes it. Only finished trials are stored.
"""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import optuna
from optuna.distributions import BaseDistribution
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock
from optuna.trial import FrozenTrial, TrialState

from socft.errors import ModelError, SocftError
from socft.learning.fitting import Watcher
from socft.learning.network import Network
from socft.support.parallel import finished_jobs
from socft.support.progress import progress
from socft_cards.record import Search

FORMAT_VERSION = 1
SMALLEST_ROUND = 4
CHECKPOINTS_PERCENT = (50, 75)
JOURNAL_START = b'{"op_code"'

Choice = dict[str, Any]


@dataclass(frozen=True)
class Budget:
    """`store` is the file that a search resumes from."""

    trials: int
    seed: int = 0
    store: Path | None = None
    scheduler: str | None = None
    device: str = "cpu"


@dataclass(frozen=True)
class Problem:
    """`train` and `validate` go to the workers. Searches with one `key` share their trials."""

    key: str
    space: Mapping[str, BaseDistribution]
    defaults: Choice  # the first trial, so that the best is never worse than not searching
    train: Callable[[Choice, Watcher], Network]
    validate: Callable[[Network], float]


class Outcome(NamedTuple):
    error: float | None  # none when it was pruned or diverged
    checkpoints: dict[int, float]


def run_search(problem: Problem, budget: Budget) -> Search:
    if budget.trials < 1:
        raise SocftError(f"--trials is {budget.trials}. Pass a number of trials, 1 or more.")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = _open_study(budget.store, f"{problem.key}-seed-{budget.seed}")
    with progress("Search trials", budget.trials - len(_finished(study, budget.trials))) as advance:
        for turns in _rounds(budget.trials):
            _run_round(study, problem, budget, turns, advance)
    trials = _finished(study, budget.trials)
    if not (scored := [(trial.value, turn) for turn, trial in trials.items() if trial.value is not None]):
        raise ModelError("Every trial of the search diverged. Check the data with 'socft inspect'.")
    error, turn = min(scored)
    pruned = len(trials) - len(scored)
    return Search(trials=len(trials), pruned=pruned, best=trials[turn].params, validation_mae=error)


def _rounds(trials: int) -> Iterator[range]:
    """Rounds grow with the study, so that a long search can keep a cluster busy."""
    start = 0
    while start < trials:
        stop = start + max(SMALLEST_ROUND, start // 2)
        yield range(start, min(stop, trials))
        start = stop


def _run_round(
    study: optuna.Study, problem: Problem, budget: Budget, turns: range, advance: Callable[[], None]
) -> None:
    done = _finished(study, turns.stop)
    earlier = [trial for turn, trial in done.items() if turn < turns.start]
    if not (left := [turn for turn in turns if turn not in done]):
        return
    choices = [_propose(problem, earlier, budget.seed, turn) for turn in left]
    attempt = partial(_attempt, problem, _medians(earlier))
    with closing(finished_jobs(attempt, choices, budget.scheduler)) as finished:
        for index, outcome in finished:
            study.add_trial(
                optuna.trial.create_trial(
                    state=TrialState.PRUNED if outcome.error is None else TrialState.COMPLETE,
                    value=outcome.error,
                    params=choices[index],
                    distributions=dict(problem.space),
                    intermediate_values=outcome.checkpoints,
                    user_attrs={"turn": left[index]},
                )
            )
            advance()


def _propose(problem: Problem, earlier: Sequence[FrozenTrial], seed: int, turn: int) -> Choice:
    if turn == 0:
        return problem.defaults
    sampler = optuna.samplers.TPESampler(
        n_startup_trials=SMALLEST_ROUND, seed=(seed * 100_003 + turn) % 2**32
    )
    known = optuna.create_study(sampler=sampler)
    known.add_trials(earlier)
    return known.ask(dict(problem.space)).params


def _medians(trials: Sequence[FrozenTrial]) -> dict[int, float]:
    errors = {
        percent: [
            trial.intermediate_values[percent] for trial in trials if percent in trial.intermediate_values
        ]
        for percent in CHECKPOINTS_PERCENT
    }
    return {percent: median(values) for percent, values in errors.items() if len(values) > 1}


@dataclass
class _Pruner:
    """Stops a training that is worse than the median of earlier trials at the same share of their steps."""

    validate: Callable[[Network], float]
    medians: Mapping[int, float]
    errors: dict[int, float] = field(default_factory=dict)

    def __call__(self, network: Network, share: float) -> None:
        due = max((percent for percent in CHECKPOINTS_PERCENT if percent <= 100 * share), default=None)
        if due is None or due in self.errors or share >= 1:
            return
        if math.isfinite(error := self.validate(network)):
            self.errors[due] = error
        if not error <= self.medians.get(due, math.inf):
            raise optuna.TrialPruned


def _attempt(problem: Problem, medians: Mapping[int, float], choice: Choice) -> Outcome:
    pruner = _Pruner(problem.validate, medians)
    try:
        error = problem.validate(problem.train(choice, pruner))
    except optuna.TrialPruned:
        error = math.nan
    except ModelError:
        # A bold choice may diverge; a fault with the defaults is the user's to hear of.
        if choice == problem.defaults:
            raise
        error = math.nan
    return Outcome(error if math.isfinite(error) else None, pruner.errors)


def _finished(study: optuna.Study, before: int) -> dict[int, FrozenTrial]:
    by_turn = {trial.user_attrs["turn"]: trial for trial in study.trials}
    return {turn: by_turn[turn] for turn in sorted(by_turn) if turn < before}


def _open_study(store: Path | None, name: str) -> optuna.Study:
    if store is None:
        return optuna.create_study(study_name=name)
    try:
        store.parent.mkdir(parents=True, exist_ok=True)
        if store.exists():
            _mend_journal(store)
        storage = optuna.storages.JournalStorage(
            JournalFileBackend(str(store), JournalFileOpenLock(str(store)))
        )
    except (OSError, ValueError, KeyError) as error:
        raise SocftError(
            f"{store} cannot hold the search: {error}. Move it, or choose another --out."
        ) from error
    if any(study.user_attrs.get("format_version", 0) > FORMAT_VERSION for study in storage.get_all_studies()):
        raise SocftError(f"{store} was written by a newer socft. Upgrade socft, or delete the file.")
    study = optuna.create_study(storage=storage, study_name=name, load_if_exists=True)
    study.set_user_attr("format_version", FORMAT_VERSION)
    return study


def _mend_journal(store: Path) -> None:
    """Drop a line that a crash left unfinished, which would otherwise spoil the next."""
    content = store.read_bytes()
    if not content.startswith(JOURNAL_START[: len(content)]):
        raise ValueError("it is another kind of file")
    if not content.endswith(b"\n"):
        os.truncate(store, content.rfind(b"\n") + 1)
