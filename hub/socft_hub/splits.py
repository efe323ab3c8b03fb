"""Which files of a Hub dataset are its logs, and which split each is in, by the rules of `datasets`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any
from uuid import uuid4

import yaml
from huggingface_hub.repocard import metadata_load

from socft_hub.errors import HubError

# Cyclers use endings of their own, even numbers, so only what is certainly no log can be named.
NOT_LOGS = frozenset(
    f".{ending}"
    for endings in (
        "md rst html pdf doc docx ppt pptx bib cff json yaml yml toml cfg ini",
        "py m r jl sh c h cpp ipynb slx mlx exe dll so whl",
        "png jpg jpeg gif svg tif tiff bmp webp eps fig mp3 wav mp4 avi mov mkv webm",
        "safetensors onnx pt pth ckpt pkl pickle joblib keras tflite",
    )
    for ending in endings.split()
)
NOT_LOG_STEMS = frozenset({"readme", "license", "licence", "copying", "changelog"})
Splits = dict[str, list[str]]


def may_be_log(path: str) -> bool:
    file = PurePosixPath(path.lower())
    is_hidden = any(part.startswith((".", "__", "~$")) for part in file.parts)
    return not is_hidden and file.suffix not in NOT_LOGS and file.stem not in NOT_LOG_STEMS


def card_configs(readme: Path | None) -> list[dict[str, Any]]:
    """The subsets in a dataset's card that name their files."""
    try:
        configs = ((metadata_load(readme) if readme else None) or {}).get("configs") or []
    except (ValueError, yaml.YAMLError) as error:
        raise HubError(
            f"its README.md has invalid front matter, so its splits are unknown ({error})."
        ) from None
    listed = configs if isinstance(configs, list) else []
    return [config for config in listed if isinstance(config, dict) and config.get("data_files")]


def splits_of(paths: Sequence[str], configs: Sequence[dict[str, Any]]) -> Splits:
    """The splits that the card declares, or else those that the names of the files imply."""
    from datasets.data_files import get_data_patterns, sanitize_patterns

    found: dict[str, set[str]] = {}
    with _empty_files(paths) as root:
        try:
            declared = [sanitize_patterns(config["data_files"]) for config in configs]
            for patterns in declared or [get_data_patterns(root)]:
                for split, globs in patterns.items():
                    found.setdefault(str(split), set()).update(*(_matches(glob, root) for glob in globs))
        except (ValueError, TypeError) as error:
            raise HubError(f"its splits cannot be made out ({error}).") from None
    return {split: [path for path in paths if path in files] for split, files in found.items() if files}


def _matches(pattern: str, root: str) -> list[str]:
    from datasets.data_files import resolve_pattern

    # A card may give an address or an absolute path, and neither is a file of the repo.
    if ":" not in pattern and not pattern.startswith(("/", "\\")):
        with suppress(FileNotFoundError):
            name = root.removeprefix("memory://")
            return [url.partition(f"{name}/")[2] for url in resolve_pattern(pattern.removeprefix("./"), root)]
    return []


@contextmanager
def _empty_files(paths: Sequence[str]) -> Iterator[str]:
    """`datasets` looks at a file system, and the names are all that it needs: nothing is fetched."""
    import fsspec

    memory, root = fsspec.filesystem("memory"), f"memory://{uuid4().hex}"
    for path in paths:
        memory.pipe_file(f"{root}/{path}", b"")
    try:
        yield root
    finally:
        for path in paths:
            memory.rm_file(f"{root}/{path}")
