"""The bytes of a file or of an archive's member, unpacked within the limits."""

import bz2
import gzip
import io
import lzma
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from socft.logs import limits

_PACKED: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


@dataclass(frozen=True)
class File:
    path: Path  # for a member, its archive's path and then its own
    size: int  # as it is stored
    raw: Callable[[], AbstractContextManager[IO[bytes]]]
    is_member: bool = False

    @classmethod
    def at(cls, path: Path) -> "File":
        return cls(path, path.stat().st_size, lambda: path.open("rb"))

    @property
    def name(self) -> str:
        return self.path.name

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        with self.raw() as stream:
            if (unpack := _unpacker(stream)) is None:
                yield stream
                return
            with unpack(stream) as unpacked:
                yield io.BufferedReader(_Unpacking(self, stream, unpacked))

    def content(self) -> bytes:
        limits.check_size(self.name, self.size, limits.BINARY_BYTES)
        content = bytearray()
        with self.opened() as stream:
            while block := stream.read(16 * limits.MB):
                content += block
                limits.check_size(self.name, len(content), limits.BINARY_BYTES)
        return bytes(content)

    def source(self) -> Path | io.BytesIO:
        """Its path where a library can read that as it is, or else its content."""
        with self.raw() as stream:
            plain = not self.is_member and _unpacker(stream) is None
        return self.path.resolve() if plain else io.BytesIO(self.content())

    @contextmanager
    def on_disk(self, suffix: str) -> Iterator[Path]:
        """For libraries that want a path, and go by its ending."""
        source = self.source()
        if isinstance(source, Path) and source.suffix == suffix:
            yield source
            return
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, f"log{suffix}")
            copy.write_bytes(self.content() if isinstance(source, Path) else source.getbuffer())
            yield copy


def _unpacker(stream: Any) -> Callable[[IO[bytes]], Any] | None:
    start = stream.peek(8)
    return next((opener for magic, opener in _PACKED.items() if start.startswith(magic)), None)


class _Unpacking(io.RawIOBase):
    """A decompressing stream that stops as soon as it has grown too much for the part that it has read."""

    def __init__(self, file: File, packed: IO[bytes], unpacked: IO[bytes]) -> None:
        self._file, self._packed, self._unpacked = file, packed, unpacked

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._unpacked.read(len(buffer))
        read = min(self._packed.tell(), self._file.size)
        limits.check_unpacked(self._file.name, read, self._unpacked.tell(), limits.TEXT_BYTES)
        buffer[: len(data)] = data
        return len(data)
