"""Reads the TOML files that users write: vehicles and recipes."""

import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from socft.errors import SocftError

Schema = TypeVar("Schema", bound=BaseModel)


def read_toml(path: Path, schema: type[Schema]) -> Schema:
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SocftError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise SocftError(f"{path}: this is not valid TOML: {error}.") from error
    return validated(table, schema, str(path))


def validated(table: object, schema: type[Schema], origin: str) -> Schema:
    """The table as its schema, or one message that names every key at fault."""
    try:
        return schema.model_validate(table)
    except ValidationError as error:
        faults = [_fault(fault["loc"], fault["type"], fault["msg"], schema) for fault in error.errors()]
        raise SocftError(f"{origin}: {' '.join(faults)}") from error


def _fault(place: tuple[int | str, ...], kind: str, message: str, schema: Any) -> str:
    key = ".".join(map(str, place))
    if kind == "missing":
        return f"'{key}' is missing."
    if kind == "extra_forbidden":
        for table in place[:-1]:
            schema = schema.model_fields[table].annotation
        return f"'{key}' is not a setting. {suggestion(str(place[-1]), list(schema.model_fields))}"
    message = message.removeprefix("Value error, ").rstrip(".")
    return f"'{key}': {message}." if key else f"{message}."


def suggestion(word: str, choices: list[str]) -> str:
    """What to write in place of an unknown word."""
    closest = get_close_matches(word, choices, n=1)
    return f"Did you mean '{closest[0]}'?" if closest else f"Choose from {', '.join(choices)}."
