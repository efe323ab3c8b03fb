"""The names of models: shipped ones, and `owner/name[@revision]` on a hub."""

import hashlib
import json
import re
from pathlib import Path
from typing import NamedTuple

from socft_hub.errors import HubError

BASELINES = Path(__file__).parent / "baselines"
ORIGIN = ".origin.json"
NAME = r"[A-Za-z0-9_](?:[A-Za-z0-9._-]{0,94}[A-Za-z0-9_])?"
REMOTE = re.compile(rf"(?P<repo>{NAME}/{NAME})(?:@(?P<revision>[^\s@]+))?")


class Resolved(NamedTuple):
    """A model's folder, the name to record in a lineage (never a path), and its commit on a hub."""

    folder: Path
    name: str
    revision: str | None = None

    @property
    def pinned(self) -> str:
        return f"{self.name}@{self.revision}" if self.revision else self.name


def shipped_names() -> list[str]:
    return sorted(config.parent.name for config in BASELINES.glob("[!.]*/config.json"))


def shipped(name: str) -> Resolved:
    return Resolved(BASELINES / name, name)


def split_remote(name: str) -> tuple[str, str | None]:
    """The repo and the revision in `owner/name[@revision]`."""
    match = REMOTE.fullmatch(name)
    if not match or "--" in match["repo"] or ".." in match["repo"]:
        raise HubError(
            f"'{name}' is not the name of a repo. Write owner/name or owner/name@revision, "
            "in letters, digits and single dots, hyphens or underscores."
        )
    return match["repo"], match["revision"]


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def origin_record(name: str, revision: str | None, weights_sha256: str) -> bytes:
    """What lets a copy of a pulled model remember its commit, for the lineage of what is adapted from it."""
    origin = {"format_version": 1, "name": name, "revision": revision, "weights_sha256": weights_sha256}
    return json.dumps(origin, indent=2).encode() + b"\n"
