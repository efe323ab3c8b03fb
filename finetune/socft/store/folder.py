"""Reads a model folder, checking it, and writes one whole or not at all."""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar
from uuid import uuid4

from pydantic import BaseModel, ValidationError

from socft.errors import CHECK_VERSIONS, ModelError, PartlySavedError, SocftError, summary_of
from socft.store.config import Config
from socft.store.reference import Reference
from socft_cards.files import dump_evaluation
from socft_cards.record import Evaluation
from socft_hub.layout import DESKTOP_LITTER, is_model_file

CONFIG, EVALUATION, REFERENCE = "config.json", "evaluation.json", "reference.json"
WEIGHTS, ONNX = "model.safetensors", "model.onnx"
# What hubs add to a model folder. Overwriting may delete these too, and what file managers add.
HUB_LITTER = (".cache", ".gitattributes", ".origin.json")

Schema = TypeVar("Schema", bound=BaseModel)


@dataclass(frozen=True)
class Stored:
    """A whole model in memory, so that it outlives the folder it came from."""

    config: Config
    evaluation: Evaluation
    weights: bytes
    onnx: bytes | None = None
    reference: Reference | None = None


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def read_model(folder: Path) -> Stored:
    config = _parse(folder, CONFIG, Config)
    reference = _parse(folder, REFERENCE, Reference)
    return Stored(
        config,
        _parse(folder, EVALUATION, Evaluation),
        _checked(folder, WEIGHTS, reference),
        _checked(folder, ONNX, reference) if ONNX in reference.sha256 else None,
        reference,
    )


def _damaged(folder: Path, cause: str) -> ModelError:
    return ModelError(f"{folder} is damaged or is not a socft model: {cause}. Pull, copy or adapt it again.")


def _read(folder: Path, name: str) -> bytes:
    try:
        return (folder / name).read_bytes()
    except FileNotFoundError:
        raise _damaged(folder, f"{name} is missing") from None
    except OSError as error:
        raise ModelError(f"{folder / name} cannot be read: {error.strerror}.") from error


def _checked(folder: Path, name: str, reference: Reference) -> bytes:
    content = _read(folder, name)
    if content.startswith(b"version https://git-lfs"):
        raise ModelError(f"{folder / name} is a Git LFS pointer, not the file. Run 'git lfs pull' there.")
    if sha256(content) != reference.sha256.get(name):
        raise _damaged(folder, f"{name} does not match its checksum")
    return content


def _parse(folder: Path, name: str, schema: type[Schema]) -> Schema:
    try:
        fields = json.loads(_read(folder, name))
    except ValueError:
        raise _damaged(folder, f"{name} is not valid JSON") from None
    version = fields.get("format_version") if isinstance(fields, dict) else None
    if not isinstance(version, int):
        raise _damaged(folder, f"{name} has no format_version")
    if version > (known := schema.model_fields["format_version"].default):
        raise ModelError(
            f"{folder / name} has format {version}, which is newer than this socft reads ({known}). "
            "Upgrade socft to open it."
        )
    try:
        return schema.model_validate(fields)
    except ValidationError as error:
        fault = error.errors()[0]
        raise _damaged(folder, f"in {name}, {'.'.join(map(str, fault['loc']))}: {fault['msg']}") from None


def write_model(stored: Stored, folder: Path, *, overwrite: bool) -> None:
    """A library that fails at the card does not cost the weights: they are saved before that is raised."""
    documents = {CONFIG: stored.config, REFERENCE: stored.reference}
    with whole_folder(folder, overwrite=overwrite) as draft:
        (draft / WEIGHTS).write_bytes(stored.weights)
        if stored.onnx is not None:
            (draft / ONNX).write_bytes(stored.onnx)
        for name, document in documents.items():
            if document is not None:
                (draft / name).write_text(_as_json(document), encoding="utf-8")
        fault = _write_card(stored.evaluation, draft)
    if fault:
        raise partly_saved(
            folder, f"Its card could not be made ({summary_of(fault)}). {CHECK_VERSIONS}"
        ) from fault


def _write_card(evaluation: Evaluation, draft: Path) -> Exception | None:
    """Gives the fault, if only the record could be written."""
    try:
        from socft_cards import write_card

        write_card(evaluation, draft)
    except (OSError, SocftError):  # the disk's fault, so the folder cannot be trusted either
        raise
    except Exception as fault:
        (draft / EVALUATION).write_text(dump_evaluation(evaluation), encoding="utf-8")
        return fault
    return None


def partly_saved(folder: Path, cause: str) -> PartlySavedError:
    again = f"socft.load({str(folder)!r}).save({str(folder)!r}, overwrite=True)"
    return PartlySavedError(
        f"The trained model is safe in {folder}, but the folder is not complete. {cause}\n"
        f"Then, in Python, {again} completes it with no training."
    )


def _as_json(document: BaseModel) -> str:
    """Indented, but with each list of numbers on one line."""
    text = document.model_dump_json(indent=2)
    return re.sub(r"\[\n[-+\d.e,\s]+\]", lambda numbers: "".join(numbers[0].split()), text) + "\n"


def check_destination(folder: Path, *, overwrite: bool) -> None:
    """Refuse a place that `whole_folder` would refuse. Call it before long work."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise ModelError(f"{nearest} is a file. Pass --out with a folder.")
    if nearest != folder.absolute():
        _check_writable(nearest)
        return
    if folder.resolve() == Path.cwd():
        raise ModelError("The working directory cannot be the output folder. Pass --out with a new folder.")
    _check_writable(folder.resolve().parent)
    if not is_empty(folder):
        _check_replaceable(folder, overwrite)


def is_empty(folder: Path) -> bool:
    """As its owner sees it: a file manager leaves hidden files in any folder that it has shown."""
    return all(path.is_file() and DESKTOP_LITTER.fullmatch(path.name) for path in folder.iterdir())


def _check_replaceable(folder: Path, overwrite: bool) -> None:
    was_ours = (folder / EVALUATION).exists() or (folder / WEIGHTS).exists()
    files = (path.relative_to(folder) for path in folder.rglob("*") if not path.is_dir())
    for file in files:
        is_ours = was_ours and (is_model_file(file.as_posix()) or file.parts[0] in HUB_LITTER)
        if not is_ours and not DESKTOP_LITTER.fullmatch(file.name):
            raise ModelError(
                f"{folder} already holds {file}, which socft did not write and will not delete. "
                "Move that away, or pass another --out."
            )
    if not overwrite:
        raise ModelError(f"{folder} already exists. Pass another --out, or --overwrite to replace it.")


def _check_writable(folder: Path) -> None:
    if not os.access(folder, os.W_OK | os.X_OK):
        raise ModelError(f"You may not write in {folder}. Pass another --out.")


@contextmanager
def whole_folder(folder: Path, *, overwrite: bool) -> Iterator[Path]:
    """Gives a draft folder to fill, which becomes `folder` only if the block ends well."""
    check_destination(folder, overwrite=overwrite)
    target = folder.resolve()
    draft = target.with_name(f".{target.name}.{uuid4().hex[:8]}.draft")
    try:
        draft.mkdir(parents=True)
        yield draft
        _flush(draft)
        # Another process may have taken the name meanwhile.
        check_destination(folder, overwrite=overwrite)
        _swap(draft, target)
    except OSError as error:
        raise ModelError(f"{folder} could not be written: {error.strerror or error}.") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _flush(folder: Path) -> None:
    """Without this, a power cut just after the rename can leave a folder of empty files."""
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("rb+") as file:
                os.fsync(file.fileno())


def _swap(draft: Path, target: Path) -> None:
    replaced = draft.with_suffix(".replaced")
    try:
        if target.exists():
            target.rename(replaced)
        draft.rename(target)
    finally:
        if replaced.exists() and not target.exists():
            replaced.rename(target)
        shutil.rmtree(replaced, ignore_errors=True)
