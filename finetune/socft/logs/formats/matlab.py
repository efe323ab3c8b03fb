"""MATLAB files of any version: the vectors of each structure, and tables."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from socft.errors import LogError
from socft.logs import limits
from socft.logs.formats.columns import NotALog
from socft.logs.formats.files import File
from socft.logs.formats.sections import frame_tables
from socft.logs.formats.table import Table

_HEADER_BYTES = 128
_COMPRESSED = 15
_MOST_COLUMNS = 500
Place = tuple[str, ...]


def matlab_tables(file: File, choices: Mapping[str, str]) -> list[Table]:
    frames = dict(_frames(_load(file), ()))
    if not frames:
        raise NotALog(f"{file.name} holds no named vectors, such as Time, Voltage and Current.")
    return frame_tables(file.name, frames, choices)


def _load(file: File) -> dict[str, Any]:
    with file.opened() as stream:
        header = stream.read(_HEADER_BYTES)
    is_hdf5 = header[124:128] in (b"\0\2IM", b"\2\0MI")
    if not is_hdf5:
        content = file.content()
        limits.check_unpacked(file.name, file.size, _unpacked_size(content), limits.BINARY_BYTES)
        # Tables and dates are objects, which live in a subsystem that SciPy does not read.
        if not header[116:124].strip(b"\0 "):
            from scipy.io import loadmat

            return loadmat(io.BytesIO(content))
    from matio import load_from_mat

    with file.on_disk(".mat") as path, warnings.catch_warnings(action="ignore"):
        if is_hdf5:
            _check_hdf5(file, path)
        return load_from_mat(path)


def _unpacked_size(content: bytes) -> int:
    """Each compressed variable states its size in its first eight bytes."""
    tag, start, total = "<II" if content[126:128] == b"IM" else ">II", _HEADER_BYTES, 0
    while start + 8 <= len(content):
        kind, size = struct.unpack_from(tag, content, start)
        start += 8
        if kind == _COMPRESSED:
            total += struct.unpack(tag, zlib.decompressobj().decompress(content[start : start + 1024], 8))[1]
        start += size
    return total


def _check_hdf5(file: File, path: Path) -> None:
    import h5py

    sizes = []
    with h5py.File(path) as store:

        def is_foreign(name: str, link: Any) -> bool | None:
            if not isinstance(link, h5py.HardLink):
                return True
            if not isinstance(item := store[name], h5py.Dataset):
                return None
            sizes.append(item.nbytes)
            return bool(item.external or item.is_virtual) or None

        if store.visititems_links(is_foreign):
            raise LogError(f"{file.name} refers to data in other files. Save it again from MATLAB.")
    limits.check_unpacked(file.name, file.size, sum(sizes), limits.BINARY_BYTES)


def _frames(value: Any, place: Place) -> Iterator[tuple[Place, pl.DataFrame]]:
    """Every table, and for each structure at any depth its vectors of one length."""
    if hasattr(value, "reset_index"):
        timed = value.index.dtype.kind in "Mm"
        table = value.rename_axis("time").reset_index() if timed else value
        value = {str(column): table[column].to_numpy() for column in table.columns}
    if isinstance(value, np.void) and value.dtype.names:
        value = {name: value[name] for name in value.dtype.names}
    if isinstance(value, dict):
        fields = {key: item for key, item in value.items() if not key.startswith("__")}
        yield from _own_frames(fields, place)
        for key, item in fields.items():
            yield from _frames(item, (*place, key))
    elif isinstance(value, np.ndarray) and (value.dtype.names or value.dtype == object):
        for k, item in enumerate(value.ravel(order="F"), 1):
            yield from _frames(item, place if value.size == 1 else _numbered(place, k))


def _own_frames(fields: Mapping[str, Any], place: Place) -> Iterator[tuple[Place, pl.DataFrame]]:
    by_length: dict[int, dict[str, np.ndarray]] = {}
    for key, item in fields.items():
        for name, vector in _vectors(key, item).items():
            by_length.setdefault(len(vector), {})[name] = vector
    kinds = sorted((columns for columns in by_length.values() if len(columns) > 1), key=len, reverse=True)
    for k, columns in enumerate(kinds):
        yield (*place, f"table{k + 1}") if k else place, pl.DataFrame(columns)
    # Some keep a cell array for each signal, with a vector in it for each test.
    lists = {key: item.ravel() for key, item in fields.items() if _is_list_of_vectors(item)}
    for k in range(min(map(len, lists.values())) if len(lists) > 1 else 0):
        yield from _own_frames({key: items[k] for key, items in lists.items()}, (*place, f"test{k + 1}"))


def _is_list_of_vectors(item: Any) -> bool:
    if not isinstance(item, np.ndarray) or item.dtype != object:
        return False
    return any(
        isinstance(each, np.ndarray) and each.dtype.kind == "f" and each.size > 1 for each in item.flat
    )


def _vectors(key: str, item: Any) -> dict[str, np.ndarray]:
    """A vector under its name, or the columns of a tall matrix under numbered names."""
    if not isinstance(item, np.ndarray) or item.size < 2:
        return {}
    item = item.squeeze()
    if item.dtype == object and item.ndim == 1:
        texts = [each.item() if isinstance(each, np.ndarray) and each.size == 1 else each for each in item]
        return {key: np.array(texts, dtype=str)} if all(isinstance(text, str) for text in texts) else {}
    if item.dtype.kind in "Mm" and item.ndim == 1:
        return {key: item.astype(f"{item.dtype.kind}8[us]")}
    if item.dtype.kind in "UT" and item.ndim == 1:
        return {key: np.array(item.tolist(), dtype=str)}
    if item.dtype.kind not in "fiu" or item.ndim > 2:
        return {}
    if item.ndim == 1:
        return {key: item.astype(float)}
    is_tall = item.shape[1] <= min(item.shape[0], _MOST_COLUMNS)
    return {f"{key}_{k + 1}": column.astype(float) for k, column in enumerate(item.T) if is_tall}


def _numbered(place: Place, number: int) -> Place:
    return (*place[:-1], f"{place[-1]}_{number}")
