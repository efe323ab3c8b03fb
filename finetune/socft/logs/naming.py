"""Which files may be logs, their order, and the names of logs that share a file."""

import re
from pathlib import PurePath

_NEVER_LOGS = {
    ".md",
    ".json",
    ".yaml",
    ".yml",
    ".toml",
    ".py",
    ".m",
    ".ipynb",
    ".html",
    ".pdf",
    ".png",
    ".jpg",
    ".tdms_index",
}


def may_be_log(relative_path: str) -> bool:
    """False for hidden files, those in hidden folders, and kinds that never hold a log."""
    path = PurePath(relative_path)
    hidden = any(folder.startswith((".", "__")) for folder in path.parts[:-1])
    return not hidden and not path.name.startswith((".", "~$")) and path.suffix.lower() not in _NEVER_LOGS


def natural(name: object) -> str:
    """A key that puts run2 before run10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(name))


def part_name(file: str, part: str) -> str:
    """Such as 'cells [A1].csv'. Files are named after logs, so the part keeps only harmless characters."""
    path = PurePath(file.removesuffix(".gz"))
    return f"{path.stem} [{harmless(part)}]{path.suffix}"


def harmless(part: str) -> str:
    return re.sub(r"[^\w+-]+", "_", part).strip("_")[-80:] or "_"
