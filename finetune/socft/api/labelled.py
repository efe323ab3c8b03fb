"""Reads and labels the logs of an adaptation or an evaluation, keeping test logs apart."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from socft.api.request import Labelling
from socft.api.voltages import voltages_of
from socft.errors import LogError
from socft.learning.task import Task
from socft.logs import Log, Source, read_logs
from socft.logs.run import CellData
from socft.support.progress import note
from socft_hub.names import name_after


@dataclass(frozen=True)
class Labelled:
    train: CellData
    test: CellData | None = None

    @property
    def assumptions(self) -> list[str]:
        of_tests = self.test.assumptions if self.test else []
        return list(dict.fromkeys([*self.train.assumptions, *of_tests]))

    def default_name(self, task: str) -> str:
        return name_after(self.train.sources[0].name, task)


def read_labelled(task: Task, cells: Source, tests: Source | None, labelling: Labelling) -> Labelled:
    """It prints what it assumed. Test logs get the training logs' capacity, and have no say in it."""
    logs = read_logs(cells, labelling.options)
    test_logs = [] if tests is None else read_logs(tests, labelling.options)
    _refuse_repeats(logs, test_logs)
    named = _named_apart([*logs, *test_logs])
    train = _label(task, named[: len(logs)], labelling, labelling.options.capacity_Ah)
    test = _label(task, named[len(logs) :], labelling, train.capacity_Ah) if test_logs else None
    data = Labelled(train, test)
    for sentence in data.assumptions:
        note(sentence)
    return data


def _label(task: Task, logs: Sequence[Log], labelling: Labelling, capacity_Ah: float | None) -> CellData:
    if labelling.checkups is not None and task.name != "soh":
        raise LogError("--checkups gives SOH labels, so it goes with --task soh.")
    extra = {} if labelling.checkups is None else {"checkups": labelling.checkups}
    if task.name == "soc" and any(voltages_of(log) is not None for log in logs):
        from socft.api.pack_runs import label_packs

        return label_packs(logs, capacity_Ah, labelling.initial_soc)
    return task.label(logs, capacity_Ah, labelling.initial_soc, **extra)


def _refuse_repeats(logs: Sequence[Log], test_logs: Sequence[Log]) -> None:
    """A log on both sides of a split would be scored on what was learned from it."""
    seen: dict[str, Log] = {}
    for log in logs:
        if (first := seen.setdefault(log.sha256, log)) is not log:
            raise LogError(f"{log.name} holds the same data as {first.name}. Pass each log once.")
    for log in test_logs:
        if log.sha256 in seen:
            raise LogError(
                f"The test log {log.name} holds the same data as the training log {seen[log.sha256].name}. "
                "Pass it to --cell or to --test, not to both."
            )


def _named_apart(logs: Sequence[Log]) -> list[Log]:
    """Cells and runs are told apart by their log's name, which files in two folders may share."""
    times: Counter[str] = Counter()
    named = []
    for log in logs:
        times[log.name] += 1
        numbered = f"{Path(log.name).stem} ({times[log.name]}){Path(log.name).suffix}"
        named.append(log if times[log.name] == 1 else replace(log, name=numbered))
    return named
