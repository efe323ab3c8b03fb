"""A vehicle's SOH history, from logs of its ordinary use."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl

from socft.api.charges import NoCharge
from socft.api.prediction import Predictor, Remarks
from socft.deploy.runtime import runtime_of, samples_of
from socft.errors import LogError, ModelError
from socft.logs import Log, ReadOptions, Source
from socft.logs.chunks import read_chunks
from socft.logs.run import GAP_S, Run
from socft.logs.sources import expand
from socft.soh.history import NORMAL_90
from socft.soh.usage import Evidence, history
from socft.store.model import StoredModel

DAY_S = 86400.0
UNDATED = "A file whose times do not follow those of the file before is taken to begin a day after it."
# In capacities of charge passed either way: the least between two rows of a history, and the most.
LEAST_USE, MOST_USE = 0.25, 2.0
# Once this much has passed and the spread is this small, the capacity counts as one reading.
READING_USE, READING_SPREAD = 0.7, 0.025
# The SOC estimator is surer than this of a capacity near the one it was adapted with, but only by its prior.
LEAST_SPREAD = 0.05
# A swing of this much of the capacity is read from its ends, if they fix it to this share.
DEEP_SWING, SWING_SPREAD = 0.5, 0.06
# The SOC at an end comes from a cold start this short, so that it rests on the voltage and not on counting.
LOOK_S = 120.0


def vehicles(logs: Sequence[str], options: ReadOptions, notes: list[str]) -> dict[Path, list[Path]]:
    """A file is a vehicle. So is each file in a folder, and each folder in it, whose files follow by name."""
    found: dict[Path, list[Path]] = {}
    for given in logs:
        folder = Path(given).expanduser()
        for path in expand(given, notes, options.columns):
            own = folder / path.relative_to(folder).parts[0] if folder in path.parents else path
            if path not in found.setdefault(own, []):
                found[own].append(path)
    return found


class _Learner:
    """Follows the capacity that an SOC model learns, and starts it afresh after each reading.

    That model spreads a loss evenly over the SOC, whereas lost lithium shows at the empty end alone. So a
    deep swing is read from its two ends instead: the charge passed, over the SOC that the voltage shows.
    """

    def __init__(self, model: StoredModel, capacity_Ah: float) -> None:
        self.runtime, self.capacity_Ah = runtime_of(model), capacity_Ah
        self.state, self.last_s = self.runtime.cold_state(), np.nan
        self.used = self.reported = 0.0

    def through(self, run: Run) -> Iterator[Evidence]:
        samples = samples_of(run, self.runtime.config)
        samples[0][0], self.last_s = np.nan_to_num(run.time_s[0] - self.last_s), run.time_s[-1]
        used = np.cumsum(np.abs(run.c_rate) * samples[0] * (samples[0] <= GAP_S)) / 3600
        cuts = np.flatnonzero((samples[0] > GAP_S) | (np.diff(used // MOST_USE, prepend=0) > 0))
        for start, stop in pairwise(sorted({0, *cuts, len(run)})):
            part = [signal[start:stop] for signal in samples]
            _, self.state = self.runtime.resume(self.state, part, self.capacity_Ah)
            self.used += used[stop - 1] - used[start]
            if self.used >= self.reported + LEAST_USE:
                leg, self.reported = run.rows(slice(start, stop)), self.used
                yield (evidence := self._swing(leg) or self._learned(leg.time_s[-1]))
                if evidence.is_final:
                    self.state, self.used, self.reported = self.runtime.cold_state(), 0.0, 0.0

    def _learned(self, time_s: float) -> Evidence:
        places = self.runtime.places
        share, spread = self.state[0, [places["capacity_share"], places["capacity_spread"]]].tolist()
        is_final = self.used >= READING_USE and spread <= READING_SPREAD
        return Evidence(time_s, share, max(spread, LEAST_SPREAD), "use", is_final)

    def _swing(self, leg: Run) -> Evidence | None:
        charged = leg.charged_Ah() / self.capacity_Ah
        if np.ptp(charged) < DEEP_SWING:
            return None
        ends = []
        for row in (charged.argmax(), charged.argmin()):
            first = np.searchsorted(leg.time_s, leg.time_s[row] - LOOK_S)
            last = min(max(np.searchsorted(leg.time_s, leg.time_s[first] + LOOK_S), row), len(leg) - 1)
            soc, low, high = (part[-1] for part in self.runtime.estimate(leg.rows(slice(first, last + 1))))
            ends.append((charged[last], soc, (high - low) / (2 * NORMAL_90)))
        (passed, swing, _), spread = np.subtract(ends[0], ends[1]), np.hypot(ends[0][2], ends[1][2])
        if not 0 < spread <= SWING_SPREAD * swing:
            return None
        return Evidence(leg.time_s[-1], passed / swing, passed / swing * max(spread / swing, 0.01), "use")


@dataclass(frozen=True)
class Health:
    """The models and choices of `socft health`, which are checked before any log is read."""

    soc: StoredModel | None
    soh: StoredModel | None
    options: ReadOptions

    def __post_init__(self) -> None:
        if self.soc is None and self.soh is None:
            raise ModelError("Pass --soc with an SOC model of your cell, --soh with an SOH model, or both.")
        for task, model in (("soc", self.soc), ("soh", self.soh)):
            if model is not None and model.config.task != task:
                raise ModelError(
                    f"--{task} takes an {task.upper()} model, and {model.name} is for {model.config.task}."
                )
        if self.soc is not None and "capacity_share" not in runtime_of(self.soc).places:
            raise ModelError(
                f"{self.soc.name} is a '{self.soc.config.architecture}' network, which learns no capacity. "
                "Adapt the default SOC model to your cell, and pass that."
            )
        _ = self.capacity_Ah

    @property
    def capacity_Ah(self) -> float:
        """What SOH is a share of."""
        model = self.soh or self.soc
        assert model is not None
        return model.capacity_for(self.options.capacity_Ah)

    def of(self, logs: Sequence[Source], remarks: Remarks) -> pl.DataFrame:
        """The history of one vehicle, whose logs are in order."""
        own_Ah = (self.soc and self.soc.config.capacity_Ah) or self.capacity_Ah
        learner = _Learner(self.soc, own_Ah) if self.soc else None
        clock, evidence, options = _Clock(), [], replace(self.options, capacity_Ah=own_Ah)
        for source in logs:
            for number, log in enumerate(read_chunks(source, options)):
                clock.follow(log, is_first=number == 0, notes=remarks.notes)
                if learner:
                    run = replace(log.as_run(own_Ah), time_s=log.time_s + clock.offset_s)
                    evidence += [_scaled(each, own_Ah / self.capacity_Ah) for each in learner.through(run)]
            evidence += self._charges(source, clock.offset_s, remarks)
        if not evidence:
            raise LogError(
                f"{log.name} shows nothing of the capacity. That takes a quarter of it passed in use, "
                "with --soc, or a charge that can be read, with --soh."
            )
        return history(evidence, self.capacity_Ah)

    def _charges(self, source: Source, offset_s: float, remarks: Remarks) -> list[Evidence]:
        if self.soh is None:
            return []
        own = Remarks()
        predictor = Predictor(
            self.soh, replace(self.options, capacity_Ah=self.soh.config.capacity_Ah or self.capacity_Ah)
        )
        try:
            table = pl.concat(predictor.tables(source, own))
        except NoCharge:
            return []
        remarks.out_of_range += own.out_of_range
        return [
            _scaled(
                Evidence(time_s + offset_s, soh, (high - soh) / NORMAL_90, "charge"),
                predictor.capacity_Ah / self.capacity_Ah,
            )
            for time_s, soh, high in table["time_s", "soh", "soh_high"].iter_rows()
        ]


def _scaled(evidence: Evidence, factor: float) -> Evidence:
    return evidence._replace(soh=evidence.soh * factor, spread=evidence.spread * factor)


class _Clock:
    """Puts a vehicle's files on one clock: by their dates, or their own times, or else a day apart."""

    def __init__(self) -> None:
        self.offset_s, self.end_s = 0.0, -np.inf
        self.epoch_s: float | None = None  # the date at which this clock reads zero

    def follow(self, log: Log, is_first: bool, notes: list[str]) -> None:
        if is_first:
            notes += [note for note in log.notes if note not in notes]
            if log.clock_s and self.epoch_s is not None:
                self.offset_s = log.clock_s[0] - self.epoch_s - log.time_s[0]
            if log.time_s[0] + self.offset_s < self.end_s:
                self.offset_s = self.end_s + DAY_S - log.time_s[0]
                notes += [UNDATED] * (UNDATED not in notes)
            if log.clock_s:
                self.epoch_s = log.clock_s[0] - log.time_s[0] - self.offset_s
        self.end_s = log.time_s[-1] + self.offset_s
