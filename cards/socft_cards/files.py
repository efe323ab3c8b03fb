"""Writing `evaluation.json`, and reading that of this release or any earlier one."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from socft_cards.errors import RecordError
from socft_cards.record import FORMAT_2_FIELDS, FORMAT_VERSION, Evaluation

RECORD_FILE = "evaluation.json"
Document = dict[str, Any]

# MIGRATIONS[n] turns a document of format n into one of format n + 1.
MIGRATIONS: dict[int, Callable[[Document], Document]] = {1: lambda document: document}  # 2 only adds fields

_RESTORE = "Pull or copy the model again, or rerun the command that made it."


def dump_evaluation(evaluation: Evaluation) -> str:
    fields = evaluation.model_dump(mode="json").items()
    document = {name: value for name, value in fields if value or name not in FORMAT_2_FIELDS}
    document["format_version"] = 2 if document.keys() & FORMAT_2_FIELDS else 1
    return _dump(document, "") + "\n"


def _dump(value: Any, indent: str) -> str:
    """Indented JSON in which a list of numbers keeps to one line, so that two records can be diffed."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{json.dumps(key)}: {_dump(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and any(isinstance(item, dict | str) for item in value):
        return "[\n" + ",\n".join(inner + _dump(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value)


def read_evaluation(path: str | os.PathLike[str]) -> Evaluation:
    """Read a record from its file, or from the model folder that holds it."""
    file = Path(path)
    if file.is_dir():
        file = file / RECORD_FILE
    try:
        content = file.read_bytes()
    except OSError as error:
        raise RecordError(f"{file}: cannot be read ({error.strerror}). {_RESTORE}") from error
    return parse_evaluation(content, str(file))


def parse_evaluation(content: str | bytes, source: str = RECORD_FILE) -> Evaluation:
    """Read a record from memory. `source` names it in messages."""
    document = _decode(content, source)
    for version in range(_format_version(document, source), FORMAT_VERSION):
        document = MIGRATIONS[version](document) | {"format_version": version + 1}
    try:
        return Evaluation.model_validate(document)
    except ValidationError as error:
        raise RecordError(f"{source}: is damaged ({_first_fault(error)}). {_RESTORE}") from error


def _decode(content: str | bytes, source: str) -> Document:
    if not content.strip():
        raise RecordError(f"{source}: is empty. {_RESTORE}")
    if isinstance(content, bytes) and content.startswith(b"version https://git-lfs"):
        raise RecordError(f"{source}: is a Git LFS pointer, not the record. Run `git lfs pull`.")
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise RecordError(f"{source}: is not valid JSON ({error}). {_RESTORE}") from error
    if not isinstance(document, dict):
        raise RecordError(f"{source}: is not a socft evaluation record. {_RESTORE}")
    return document


def _format_version(document: Document, source: str) -> int:
    version = document.get("format_version")
    if type(version) is not int or version < 1:
        raise RecordError(f"{source}: has no valid 'format_version', so socft did not write it. {_RESTORE}")
    if version > FORMAT_VERSION:
        raise RecordError(
            f"{source}: has format version {version}, and this socft reads up to {FORMAT_VERSION}. "
            "Upgrade socft to open it."
        )
    return version


def _first_fault(error: ValidationError) -> str:
    first, *others = error.errors()
    place = ".".join(str(key) for key in first["loc"]) or "record"
    return f"{place!r}: {first['msg'].lower()}" + (f", and {len(others)} more" if others else "")
