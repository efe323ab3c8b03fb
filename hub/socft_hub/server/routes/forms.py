"""Receiving a form: its options, checked, and its files, under plain names."""

import re
import shutil
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import FormData, UploadFile

from socft_hub.names import plain_name
from socft_hub.server.jobs.options import Reading
from socft_hub.server.refusal import Refusal, invalid
from socft_hub.server.routes.visit import Visit

MOST_LOGS = 500
COLUMN_OF = "column_"  # a page has a field for each signal: column_current=I stands for column=current=I
Options = TypeVar("Options", bound=Reading)


@asynccontextmanager
async def received(
    visit: Visit, schema: type[Options], fields: tuple[str, ...], earlier: Path | None = None
) -> AsyncIterator[tuple[Options, Path, list[Path]]]:
    """A form's options, a folder of its files, and those of the first field, which must have one.

    The folder starts with a copy of the `earlier` upload's files.
    """
    visit.allow_upload()
    with tempfile.TemporaryDirectory(dir=visit.store.scratch) as scratch:
        folder = Path(scratch, "uploads")
        async with visit.request.form(max_files=MOST_LOGS, max_fields=100) as form:
            visit.typed = {name: value for name, value in form.items() if isinstance(value, str)}
            options = options_in(form, schema, fields)
            if earlier:
                await run_in_threadpool(shutil.copytree, earlier, folder)
            held = sorted(folder.glob(f"{fields[0]}/*"))
            saved = [await run_in_threadpool(_saved, form, field, folder) for field in fields]
        if not held + saved[0]:
            raise Refusal(400, f"Attach a log, as the file field '{fields[0]}'.")
        if sum(path.stat().st_size for path in folder.glob("*/*")) > visit.settings.upload_bytes:
            raise Refusal(
                413, f"These logs are larger than the hub's limit of {visit.settings.upload_MB} MB."
            )
        yield options, folder, held + saved[0]


def options_in(form: FormData, schema: type[Options], files: tuple[str, ...] = ()) -> Options:
    """A field left empty in a browser's form is one that was not given."""
    given = [(name, value) for name, value in form.multi_items() if name not in files and value != ""]
    columns = [value for name, value in given if name == "column"]
    columns += [
        f"{name.removeprefix(COLUMN_OF)}={value}" for name, value in given if name.startswith(COLUMN_OF)
    ]
    others = {name: value for name, value in given if not name.startswith(COLUMN_OF)}
    try:
        return schema.model_validate(others | {"column": columns})
    except ValidationError as error:
        raise invalid(error.errors()) from None


def as_typed(options: Reading) -> dict[str, str]:
    """What to show in a form's fields for these options."""
    typed = {
        name: str(value) for name, value in options.model_dump(exclude={"column"}, exclude_none=True).items()
    }
    for choice in options.column:
        signal, _, column = choice.partition("=")
        is_own = signal in ("time", "voltage", "current", "temperature")
        typed |= {COLUMN_OF + signal: column} if is_own else {"column": choice}
    return typed


def _saved(form: FormData, field: str, folder: Path) -> list[Path]:
    paths = []
    for upload in form.getlist(field):
        if isinstance(upload, UploadFile) and upload.filename:
            path = folder / field / _file_name(upload.filename)
            if path.exists():
                raise Refusal(400, f"Two logs are named {path.name}. Rename one.")
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb") as file:
                shutil.copyfileobj(upload.file, file)
            paths.append(path)
    return paths


def _file_name(name: str) -> str:
    """The end of the name is kept, since readers go by the extension and cards show the rest."""
    last = plain_name(re.split(r"[/\\]", name)[-1], kept="_.+-", joint="_")
    return last.encode()[-150:].decode(errors="ignore").lstrip(".-") or "log"
