"""One sample at a time, for one cell, for many, or for a pack."""

import hashlib
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from socft.deploy import upgrading
from socft.deploy.pack import Pack, PackReadings
from socft.deploy.readings import SEED_SPREAD, Readings, check_seedable, readings_of, seed
from socft.deploy.runtime import Estimates, runtime_of
from socft.deploy.signature import STATUSES, signal_names
from socft.errors import LogError, ModelError
from socft.logs.run import GAP_S, Array
from socft.support.cache import whole_file

if TYPE_CHECKING:
    from socft.store.model import StoredModel

FORMAT_VERSION = 1
# A sample this little before the last one came late, and is skipped. An earlier one means a new clock.
LATE_S = 60.0


class Answer(Estimates):
    """It unpacks as the value and the ends of its interval. All else is an attribute."""

    status: Any  # a place in `Stream.statuses`
    capacity_Ah: Any

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"This answer has no '{name}', only {', '.join([*self._fields, *vars(self)])}.")


class Stream:
    """Get one from `Model.stream`. With `cells`, every value is one number for all, or one for each cell."""

    statuses = STATUSES

    def __init__(
        self, model: "StoredModel", cells: int | None = None, capacity_Ah: ArrayLike | None = None
    ) -> None:
        if cells is not None and (not isinstance(cells, int | np.integer) or cells < 1):
            raise LogError(f"A stream needs a whole number of cells, 1 or more, not {cells!r}.")
        self._model, self._runtime, self._single = model, runtime_of(model), cells is None
        self._state = self._runtime.cold_state(cells or 1)
        self._time_s = np.full(len(self._state), np.nan)
        self.capacity_Ah = model.capacity_for(None) if capacity_Ah is None else capacity_Ah

    @property
    def capacity_Ah(self) -> Array:
        """Of each cell, as it was given. What has been learned since comes with each answer."""
        return self._capacity_Ah.copy()

    @capacity_Ah.setter
    def capacity_Ah(self, values: ArrayLike) -> None:
        capacity_Ah = self._for_each_cell({"capacity_Ah": values})[0]
        if not (np.isfinite(capacity_Ah) & (capacity_Ah > 0)).all():
            raise LogError("capacity_Ah must be a positive number of Ah for every cell.")
        self._capacity_Ah = capacity_Ah

    def step(
        self,
        time_s: ArrayLike,
        voltage_V: ArrayLike | None = None,
        current_A: ArrayLike | None = None,
        temperature_C: ArrayLike | None = None,
        *,
        soc: ArrayLike | None = None,
        power_W: ArrayLike | None = None,
    ) -> Answer:
        """The estimate and its 90 % interval after this sample. Give NaN for a reading that is missing.

        A voltage model takes `soc` in place of `voltage_V`, and `power_W` if it was trained on power.
        """
        given = {"voltage_V": voltage_V, "current_A": current_A, "temperature_C": temperature_C}
        given |= {"soc": soc, "power_W": power_W}
        signals = {name: given[name] for name in signal_names(self._model.config)}
        return self._take(self._for_each_cell({"time_s": time_s, **signals}))

    def seed(self, soc: ArrayLike, spread: ArrayLike = SEED_SPREAD) -> None:
        """Tell the next step a known SOC, with its standard deviation. NaN leaves a cell as it is."""
        check_seedable(self._runtime, "the seed")
        soc, spread = self._for_each_cell({"soc": soc, "spread": spread})
        if ((soc < 0) | (soc > 1) | ~((spread > 0) & (spread <= 1))).any():
            raise LogError("A seed's soc is a fraction from 0 to 1, and its spread is above 0 and at most 1.")
        self._seed(soc, spread)

    def reset(self, cells: ArrayLike | None = None) -> None:
        """Start these cells cold, or all of them. `cells` holds their places, or is a mask."""
        chosen = slice(None) if cells is None else np.asarray(cells)
        self._state[chosen], self._time_s[chosen] = 0, np.nan

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state of every cell. A power cut leaves the file either as it was or whole."""
        path = Path(path).expanduser()
        if path.is_file() and path.stat().st_size and not _is_state(path):
            raise ModelError(f"{path} is not a saved stream, so it is not overwritten. Choose another name.")
        tensors = {"state": self._state, "time_s": self._time_s}
        facts = {"socft_stream": str(FORMAT_VERSION), "model": self._identity(), "sha256": _checksum(tensors)}
        with whole_file(path) as draft, draft.open("wb") as file:
            file.write(save(tensors, facts))
            file.flush()
            os.fsync(file.fileno())

    def restore(self, path: str | os.PathLike[str]) -> Self:
        """Carry on from what `save` wrote for the same model and as many cells. Gives this stream."""
        facts, tensors = _read_state(Path(path).expanduser())
        saved, saver = tensors["state"], facts.get("model", "")
        is_own = saver == self._identity() and saved.shape[1] == self._state.shape[1]
        if not is_own and not self._replaces(saver):
            raise ModelError(f"{path} was saved by another model. Start this one cold, without restoring.")
        if len(saved) != len(self._state):
            raise ModelError(
                f"{path} holds {len(saved)} cells, not {len(self._state)}. Open the stream with as many."
            )
        self._state, self._time_s = (
            saved.copy() if is_own else self._upgraded(saved),
            tensors["time_s"].copy(),
        )
        return self

    def _replaces(self, identity: str) -> bool:
        return upgrading.REPLACED.get(identity) == (self._model.name, self._model.config.architecture)

    def _upgraded(self, saved: Array) -> Array:
        task = self._model.config.task
        state = upgrading.carried_over(saved, self._runtime.cold_state(len(saved)), task)
        if task == "soc":
            seed(self._runtime, state, *upgrading.last_soc(saved))
        return state

    def _take(self, samples: Array) -> Answer:
        samples[0] = self._advance_clock(samples[0])
        rows = list(samples[:, None])
        estimates, self._state = self._runtime.advance(self._state, rows, self._capacity_Ah)
        return _answer(readings_of(estimates, rows, self._capacity_Ah, self._model.config), self._single)

    def _seed(self, soc: Array, spread: Array) -> None:
        seed(self._runtime, self._state, soc, spread)

    def _identity(self) -> str:
        return hashlib.sha256(self._model.weights).hexdigest()

    def _for_each_cell(self, given: dict[str, ArrayLike | None]) -> Array:
        table = np.empty((len(given), len(self._state)))
        for row, (name, values) in zip(table, given.items(), strict=True):
            if values is None:
                raise LogError(f"This model needs {name}. Give NaN where a reading is missing.")
            try:
                row[:] = values
            except (TypeError, ValueError):
                raise LogError(f"{name} must be a number, or one for each of the {len(row)} cells.") from None
        return table

    def _advance_clock(self, time_s: Array) -> Array:
        """The time since each cell's last sample. The graph skips a sample whose step is negative or NaN."""
        time_s = np.where(np.isfinite(time_s), time_s, np.nan)
        step_s = time_s - np.where(np.isnan(self._time_s), time_s, self._time_s)
        step_s[step_s < -LATE_S] = 2 * GAP_S
        np.copyto(self._time_s, time_s, where=step_s >= 0)
        return step_s


class PackStream(Stream):
    """Cells in series. They share the time and the current, and each answer is the pack's."""

    def __init__(self, model: "StoredModel", cells: int | None, capacity_Ah: ArrayLike | None = None) -> None:
        if model.config.task != "soc":
            raise ModelError(f"A pack needs an SOC model, and {model.name} estimates {model.config.task}.")
        if cells is None:
            raise LogError("Give the number of cells in series, as in stream(96, pack=True).")
        super().__init__(model, cells, capacity_Ah)
        self._pack = Pack(self._runtime, cells)

    def reset(self, cells: ArrayLike | None = None) -> None:
        """Start these cells cold, as after replacing them, or the whole pack."""
        self._state, time_s = self._pack.settled_state(), self._time_s.copy()
        super().reset(cells)
        self._time_s = self._time_s if cells is None else time_s
        self._pack.resume(self._state, self._capacity_Ah)

    def save(self, path: str | os.PathLike[str]) -> None:
        self._state = self._pack.settled_state()
        super().save(path)

    def restore(self, path: str | os.PathLike[str]) -> Self:
        super().restore(path)
        self._pack.resume(self._state, self._capacity_Ah)
        return self

    def _take(self, samples: Array) -> Answer:
        time_s, voltage_V, current_A, temperature_C = samples
        if np.ptp(np.nan_to_num(samples[[0, 2]], posinf=0, neginf=0), axis=1).any():
            raise LogError(
                "Cells in series share their time_s and their current_A. Give one number for each."
            )
        rows = [self._advance_clock(time_s)[:1], voltage_V[None], current_A[:1], temperature_C[None]]
        readings = self._pack.advance(rows, self._capacity_Ah)
        figures = {name: part.item() for name, part in readings.figures().items()}
        # Counted from 1, as in `predict`.
        figures |= {name: figures[name] + 1 or None for name in ("weakest_cell", "flagged_cell")}
        answer = _answer(readings, is_single=True)
        vars(answer).update(figures, cells=_answer(readings.cells, is_single=False))
        return answer

    def _seed(self, soc: Array, spread: Array) -> None:
        self._pack.seed(soc, spread)


def _answer(readings: Readings | PackReadings, is_single: bool) -> Answer:
    *estimates, status, capacity_Ah = (part.item() if is_single else part[0] for part in readings[:5])
    answer = Answer(*estimates)
    answer.status, answer.capacity_Ah = status, capacity_Ah
    return answer


def _checksum(tensors: dict[str, Array]) -> str:
    return hashlib.sha256(b"".join(tensors[name].tobytes() for name in sorted(tensors))).hexdigest()


def _is_state(path: Path) -> bool:
    with path.open("rb") as file:
        return b"socft_stream" in file.read(1024)


def _read_state(path: Path) -> tuple[dict[str, str], dict[str, Array]]:
    damaged = ModelError(f"{path} is damaged or is not a saved stream. Start cold, without restoring.")
    try:
        with safe_open(path, "numpy") as file:
            facts, tensors = file.metadata() or {}, {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        version = int(facts["socft_stream"])
    except OSError as error:
        raise ModelError(f"{path} cannot be read ({error}). Start cold, without restoring.") from error
    except (SafetensorError, KeyError, ValueError, TypeError):
        raise damaged from None
    if version > FORMAT_VERSION:
        raise ModelError(f"{path} has format {version}, which is newer than this socft reads. Upgrade socft.")
    if facts.get("sha256") != _checksum(tensors) or set(tensors) != {"state", "time_s"}:
        raise damaged
    return facts, tensors
