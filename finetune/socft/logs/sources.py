"""From what the user names (files, folders, Hub datasets, frames) to single files and frames."""

import difflib
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from socft.errors import LogError
from socft.logs import limits
from socft.logs.naming import may_be_log, natural

# A path, a folder, a Hub dataset's name, a pandas or polars frame, a `datasets.Dataset` or a dict of columns.
Source = str | os.PathLike[str] | Any

_SAVED_SPLITS = "dataset_dict.json"  # marks what DatasetDict.save_to_disk wrote
_HUB_PREFIX = "hf://datasets/"
_HUB_NAME = re.compile(r"(?P<owner>\w[\w.-]*)/(?P<name>\w[\w.-]*)(@[\w./-]+)?", re.ASCII)
_FILE_ENDING = re.compile(r"\.([A-Za-z][A-Za-z0-9]{0,6}|\d{3})$")
# People name their own folders so. An owner of the same name is reached with the prefix.
_LOCAL_FOLDERS = {
    "data",
    "logs",
    "log",
    "examples",
    "tests",
    "test",
    "raw",
    "cells",
    "exports",
    "results",
    "tmp",
}


def expand(
    sources: Source | Sequence[Source],
    notes: list[str] | None = None,
    choices: Mapping[str, str] | None = None,
    datasets: dict[Path, tuple[str, str | None]] | None = None,
) -> list[Any]:
    """A path or a frame for each log.

    The files that a folder holds beside its logs are named in `notes`, and `datasets` gets the name and
    revision for each file from the Hub.
    """
    listed = sources if isinstance(sources, list | tuple) else [sources]
    if not listed:
        raise LogError("No log was given.")
    found: list[Any] = []
    notes = [] if notes is None else notes
    for source in listed:
        if not isinstance(source, str | os.PathLike):
            found.append(_unsplit(source, notes))
        elif isinstance(source, str) and _names_dataset(source):
            from socft_hub.dataset_logs import pull_logs

            pulled = pull_logs(source.removeprefix(_HUB_PREFIX))
            notes += pulled.notes
            files = _logs_among(sorted(pulled.files, key=natural), source, notes, choices or {})
            found += files
            if datasets is not None:
                datasets |= dict.fromkeys(files, (pulled.repo, pulled.revision))
        else:
            path = _path(source)
            if (path / _SAVED_SPLITS).is_file():
                splits = sorted(entry.name for entry in path.iterdir() if entry.is_dir())
                path /= _training_split(splits, notes)
            found += _logs_among(_files(path), path, notes, choices or {}) if path.is_dir() else [path]
    return found


def _unsplit(source: Any, notes: list[str]) -> Any:
    """A `datasets.DatasetDict` is known by its name, so that the library need not be imported."""
    has_splits = isinstance(source, Mapping) and type(source).__name__.endswith("DatasetDict")
    return source[_training_split(list(source), notes)] if has_splits else source


def _training_split(splits: Sequence[str], notes: list[str]) -> str:
    """Splits are never pooled: a model would be scored on what it had learned from."""
    if len(splits) == 1:
        return splits[0]
    if "train" not in splits:
        raise LogError(f"The dataset has the splits {', '.join(map(str, splits))}. Pass one of them.")
    others = ", ".join(str(split) for split in splits if split != "train")
    notes.append(f"Took the dataset's train split. It also has {others}, which can be passed by itself.")
    return "train"


def _path(source: str | os.PathLike[str]) -> Path:
    if not os.fspath(source):
        raise LogError("A log's name is empty.")
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path.expanduser raises on a name such as ~x.csv)
    if os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        if not path.is_dir() and not path.is_file():
            raise LogError(f"{source} is a pipe or a device. Save the log to a file first.")
        return path
    siblings = [entry.name for entry in path.parent.glob("*")] if os.path.isdir(path.parent) else []  # noqa: PTH112
    close = difflib.get_close_matches(path.name, siblings, 1)
    hint = f" Did you mean {path.parent / close[0]}?" if close else ""
    if not close and _HUB_NAME.fullmatch(str(source)) and not _FILE_ENDING.search(path.name):
        hint = f" For a Hub dataset, write {_HUB_PREFIX}{source}."
    raise LogError(f"{source}: no such file or folder.{hint}")


def _names_dataset(text: str) -> bool:
    """A mistyped path must not reach the network, so anything that could be one is taken for one."""
    if text.startswith(_HUB_PREFIX):
        return True
    match = _HUB_NAME.fullmatch(text)
    if match is None or _FILE_ENDING.search(match["name"]):
        return False
    return match["owner"].lower() not in _LOCAL_FOLDERS and not os.path.lexists(match["owner"])


def _logs_among(
    files: list[Path], folder: str | Path, notes: list[str], choices: Mapping[str, str]
) -> list[Path]:
    from socft.logs.formats.opening import holds_log

    logs = [path for path in files if holds_log(path, choices)]
    if not logs:
        example = f" To see why, give one of its files, such as {files[0].name}." if files else ""
        raise LogError(f"{folder} holds no battery log.{example}")
    if others := [path.name for path in sorted(set(files) - set(logs))]:
        more = f" and {len(others) - 5} more" if len(others) > 5 else ""
        notes.append(f"Passed over files in its folder that are not logs: {', '.join(others[:5])}{more}.")
    return logs


def _files(folder: Path) -> list[Path]:
    """Visible files at any depth, with run2 before run10."""
    files: list[Path] = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__"))]
        files += [path for name in names if may_be_log(name) and (path := Path(parent, name)).is_file()]
        if len(files) > limits.FOLDER_FILES:
            raise LogError(f"{folder} holds more than the limit of {limits.FOLDER_FILES:,} files.")
    return sorted(files, key=natural)
