"""Text in any encoding, as blocks of whole UTF-8 lines."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from typing import IO

from socft.logs import limits

BLOCK_BYTES = 16 * limits.MB
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str | None:
    """The encoding of a file that starts so, or None if it is not text."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\x00-\x08\x0e-\x1f]", start)) > len(start) / 20:
        return None
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Digits are the same in every legacy code page. Only Chinese column names need their own.
        return (
            "gb18030"
            if any(word.encode("gb18030") in head for word in ("电压", "电流", "时间"))
            else "cp1252"
        )
    return "utf-8"


def line_blocks(name: str, stream: IO[bytes], encoding: str, bare_returns: bool) -> Iterator[bytes]:
    """Blocks that end at a line's end, but for the last. The first is small: it holds the header."""
    read, finish_line = _readers(stream, encoding, bare_returns)
    size = limits.PREAMBLE_BYTES
    while block := read(_to_line_end(stream, size) if read == stream.read else size):
        if not block.endswith(b"\n"):
            block += finish_line(limits.LINE_BYTES + 1)
        _check_lines(name, block)
        yield block
        size = BLOCK_BYTES


def _to_line_end(stream: IO[bytes], size: int) -> int:
    """Looking ahead in a plain file saves copying each block to add the rest of its last line."""
    if not isinstance(getattr(stream, "raw", None), io.FileIO):
        return size
    start = stream.tell()
    stream.seek(start + size - 1)
    rest = stream.readline(limits.LINE_BYTES)
    stream.seek(start)
    return size + max(len(rest) - 1, 0)


def _readers(
    stream: IO[bytes], encoding: str, bare_returns: bool
) -> tuple[Callable[[int], bytes], Callable[[int], bytes]]:
    if encoding == "utf-8" and not bare_returns:
        return stream.read, stream.readline
    text = io.TextIOWrapper(stream, encoding, errors="replace")
    return lambda size: text.read(size).encode(), lambda size: text.readline(size).encode()


def _check_lines(name: str, block: bytes) -> None:
    start = 0
    while len(block) - start > limits.LINE_BYTES:
        start = block.rfind(b"\n", start, start + limits.LINE_BYTES + 1) + 1
        if not start:
            raise limits.long_line(name)
