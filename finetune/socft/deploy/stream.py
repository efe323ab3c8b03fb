"""One sample at a time, for one cell or many."""

import hashlib
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from socft.deploy.runtime import Estimates, runtime_of
from socft.deploy.signature import signal_names
from socft.errors import LogError, ModelError
from socft.logs.run import GAP_S, Array
from socft.support.cache import whole_file

if TYPE_CHECKING:
    from socft.store.model import StoredModel

FORMAT_VERSION = 1
# A sample this little before the last one came late, and is skipped. An earlier one means a new clock.
LATE_S = 60.0


class Stream:
    """Get one from `Model.stream`. With `cells`, every value is one number for all, or one for each cell."""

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
        """Of each cell. Set it as the cells age."""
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
    ) -> Estimates:
        """The estimate and its 90 % interval after this sample. Give NaN for a reading that is missing.

        A voltage model takes `soc` in place of `voltage_V`, and `power_W` if it was trained on power.
        """
        given = {"voltage_V": voltage_V, "current_A": current_A, "temperature_C": temperature_C}
        given |= {"soc": soc, "power_W": power_W}
        signals = {name: given[name] for name in signal_names(self._model.config)}
        samples = self._for_each_cell({"time_s": time_s, **signals})
        samples[0] = self._advance_clock(samples[0])
        estimates, self._state = self._runtime.advance(self._state, samples[:, None], self._capacity_Ah)
        return Estimates._make(part.item() if self._single else part[0] for part in estimates)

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

    def restore(self, path: str | os.PathLike[str]) -> "Stream":
        """Carry on from what `save` wrote for the same model and as many cells. Gives this stream."""
        facts, tensors = _read_state(Path(path).expanduser())
        if facts.get("model") != self._identity() or tensors["state"].shape[1] != self._state.shape[1]:
            raise ModelError(f"{path} was saved by another model. Start this one cold, without restoring.")
        if (cells := len(tensors["state"])) != len(self._state):
            raise ModelError(
                f"{path} holds {cells} cells, not {len(self._state)}. Open the stream with as many."
            )
        self._state, self._time_s = tensors["state"].copy(), tensors["time_s"].copy()
        return self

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
