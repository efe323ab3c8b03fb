"""The names of models: shipped ones, and `owner/name[@revision]` on a hub."""

import hashlib
import json
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from socft_hub.errors import HubError

BASELINES = Path(__file__).parent / "baselines"
RECOMMENDED = {"soc": "soc-base", "soh": "soh-base", "voltage": "voltage-base"}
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
        hint = "" if name.isascii() else f" Such as: {'/'.join(map(in_ascii, name.split('/')))}"
        raise HubError(
            f"'{name}' is not the name of a repo. Write owner/name or owner/name@revision, "
            f"in ASCII letters, digits and single dots, hyphens or underscores.{hint}"
        )
    return match["repo"], match["revision"]


def plain_name(text: str, kept: str = "", joint: str = "-") -> str:
    """The letters, marks and digits of any script, and those in `kept`. Each other stretch is one `joint`."""
    letters = unicodedata.normalize("NFC", text)
    # A regular expression's \w leaves out marks, such as the vowels of Hindi and Thai.
    spaced = "".join(c if unicodedata.category(c)[0] in "LMN" or c in kept else " " for c in letters)
    return joint.join(spaced.split())


def name_after(log: str, task: str) -> str:
    """A model's name from its log's, such as `nmc58-soc` or `电池甲-soc`."""
    return f"{plain_name(Path(log).stem, kept='_')[:60].strip('-') or 'cell'}-{task}"


def in_ascii(name: str) -> str:
    """A name that a repo can have, on any hub and for any client: `电池甲-soc` gives `DianChiJia-soc`."""
    from anyascii import anyascii

    return plain_name(anyascii(name), kept="_")[:90].strip("-")


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def origin_record(name: str, revision: str | None, weights_sha256: str) -> bytes:
    """What lets a copy of a pulled model remember its commit, for the lineage of what is adapted from it."""
    origin = {"format_version": 1, "name": name, "revision": revision, "weights_sha256": weights_sha256}
    return json.dumps(origin, indent=2).encode() + b"\n"
