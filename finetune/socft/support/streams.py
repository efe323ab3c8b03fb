"""Keeps output whole in any code page, such as the cp1252 or GBK that Windows gives a redirected command."""

import codecs
import io
import json
import sys
import unicodedata

# One character for one where a table may hold it, so that columns stay aligned.
PLAINER = {
    **dict.fromkeys("−–—─━", "-"),
    **dict.fromkeys("•·", "*"),
    **dict.fromkeys("‘’", "'"),
    **dict.fromkeys("“”", '"'),
    **dict.fromkeys("µμ", "u"),
    **dict(zip("▁▂▃▄▅▆▇█", "_.:-=+*#", strict=True)),
    **dict.fromkeys("▏▎▍▌▋▊▉│", "|"),
    **{"°": " ", "…": "~", "×": "x", "≈": "~", "±": "+/-", "≤": "<=", "≥": ">=", "→": "->", "Ω": "Ohm"},
}


def prepare_output(*, as_json: bool) -> None:
    """Text keeps the stream's encoding, which is what its reader expects. JSON is always valid UTF-8."""
    codecs.register_error("socft.plainer", _plainer)
    codecs.register_error("socft.json", _escaped)
    for stream in (sys.stdout, sys.stderr):
        if not isinstance(stream, io.TextIOWrapper):
            continue
        if as_json and stream is sys.stdout:
            # Escaped to ASCII, it reads the same whether a script decodes it as UTF-8 or by the code page.
            is_utf8 = codecs.lookup(stream.encoding).name == "utf-8"
            stream.reconfigure(encoding="utf-8" if is_utf8 else "ascii", errors="socft.json")
        else:
            stream.reconfigure(errors="socft.plainer")


def _plainer(error: UnicodeError) -> tuple[str | bytes, int]:
    """The nearest ASCII for a sign. A letter of a name is escaped, so that two names stay apart."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    if "\udc80" <= character <= "\udcff":  # a byte of a file's name, which goes out as it came in
        return bytes([ord(character) - 0xDC00]), error.start + 1
    plain = PLAINER.get(character) or unicodedata.normalize("NFKC", character)
    return plain if plain.isascii() else ascii(character)[1:-1], error.start + 1


def _escaped(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return json.dumps(error.object[error.start : error.end])[1:-1], error.end
