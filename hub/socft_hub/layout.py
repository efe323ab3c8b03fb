"""Which files make a model. Nothing else in a folder is pushed, and nothing else in a repo is pulled."""

import hashlib
import json
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from socft_hub.errors import HubError

# The newest `config.json` and `evaluation.json` that this version reads.
FORMAT_VERSIONS = {"config.json": 1, "evaluation.json": 2}
REQUIRED_FILES = ("config.json", "model.safetensors", "evaluation.json", "reference.json")
MODEL_FILES = (
    *REQUIRED_FILES,
    "model.onnx",
    "README.md",
    "report.html",
    "plots/*.png",
    "plots/*.svg",
    ".eval_results/*.yaml",
)
# What a file manager leaves in any folder that it has shown.
DESKTOP_LITTER = re.compile(
    r"(eh)?thumbs(_vista)?\.db|desktop\.ini|\.ds_store|\._.+|icon\r|\.directory", re.I
)


def is_model_file(path: str) -> bool:
    depth = len(PurePosixPath(path).parts)
    return any(fnmatchcase(path, pattern) and depth == pattern.count("/") + 1 for pattern in MODEL_FILES)


def model_files(folder: Path) -> dict[str, Path]:
    """The model's own files, by their path in a repo. A log kept beside them is not among them."""
    found = (path for pattern in MODEL_FILES for path in sorted(folder.glob(pattern)))
    return {path.relative_to(folder).as_posix(): path for path in found if path.is_file()}


def check_complete(paths: Iterable[str], name: str) -> None:
    if missing := sorted(set(REQUIRED_FILES) - set(paths)):
        raise HubError(
            f"{name} is not a socft model: it has no {' or '.join(missing)}. "
            "`socft adapt` writes a model, and `socft list` shows the ready ones."
        )


def check_model(folder: Path, name: str) -> None:
    """Refuse a folder that is not a model, or that a newer socft wrote."""
    check_complete(model_files(folder), name)
    for file, newest in FORMAT_VERSIONS.items():
        try:
            version = int(json.loads((folder / file).read_bytes())["format_version"])
        except (ValueError, KeyError, TypeError, OverflowError):
            raise HubError(f"{name}: {file} is damaged or is not socft's. Get the model again.") from None
        if version > newest:
            raise HubError(
                f"{name}: {file} has format version {version}, and this socft reads up to {newest}. "
                "Upgrade socft."
            )


def git_hasher(size: int) -> "hashlib._Hash":
    """What git hashes a file of this size with. The Hub names files by that hash."""
    return hashlib.sha1(b"blob %d\0" % size, usedforsecurity=False)


def lfs_pointer(sha256: str, size: int) -> bytes:
    """What git holds in place of a large file."""
    return f"version https://git-lfs.github.com/spec/v1\noid sha256:{sha256}\nsize {size}\n".encode()


def git_hash(content: bytes) -> str:
    hasher = git_hasher(len(content))
    hasher.update(content)
    return hasher.hexdigest()


def file_hashes(path: Path) -> tuple[str, str]:
    """A file's sha256 and its git hash, in one pass."""
    sha256, git = hashlib.sha256(), git_hasher(path.stat().st_size)
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            sha256.update(block)
            git.update(block)
    return sha256.hexdigest(), git.hexdigest()
