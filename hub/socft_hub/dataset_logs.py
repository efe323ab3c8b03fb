"""Fetching the logs of a Hub dataset: only those named, and never training and test logs together."""

import glob
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from huggingface_hub import errors

from socft_cards.wording import listed
from socft_hub.client import Listing, download, from_hub_or_cache
from socft_hub.errors import HubError
from socft_hub.failures import explained
from socft_hub.names import split_remote
from socft_hub.splits import Splits, card_configs, may_be_log, splits_of

REPO = re.compile(r"[^/@]*/?[^/@]*")


class PulledLogs(NamedTuple):
    repo: str
    revision: str | None
    files: list[Path]
    notes: list[str]


def pull_logs(name: str) -> PulledLogs:
    """`owner/name[@revision][/path]`, where the path is a file, a folder or the name of a split."""
    rest = REPO.sub("", name, count=1)
    repo, _ = split_remote(name.removesuffix(rest))
    with explained(name):
        *shorter, last = _revisions_and_paths(rest)
        for revision, path in shorter:
            try:
                return from_hub_or_cache(repo, revision, "dataset", partial(_fetched, path))
            except (errors.RevisionNotFoundError, errors.OfflineModeIsEnabled):
                continue
        return from_hub_or_cache(repo, last[0], "dataset", partial(_fetched, last[1]))


def dataset_splits(listing: Listing, config: str | None = None) -> Splits:
    """The logs in each split, over all the subsets or in one."""
    readme = download(listing, ["README.md"]).folder / "README.md" if "README.md" in listing.paths else None
    logs = [path for path in listing.paths if may_be_log(path)]
    try:
        configs = [each for each in card_configs(readme) if config in (None, each.get("config_name"))]
        return splits_of(logs, configs) if logs else {}
    except HubError as error:
        raise HubError(f"{listing.repo}: {error} Name a file inside it.") from None


def _revisions_and_paths(rest: str) -> Iterator[tuple[str | None, str]]:
    """A revision may hold slashes too, so `@a/b` is the path b at a, or else the revision a/b."""
    parts = rest[1:].strip("/").split("/")
    if not rest.startswith("@"):
        yield None, "/".join(parts)
        return
    for length in range(1, len(parts) + 1):
        yield unquote("/".join(parts[:length])), "/".join(parts[length:])


def _fetched(place: str, listing: Listing) -> PulledLogs:
    paths, notes = ([place], []) if place in listing.paths else _chosen(listing, place)
    pulled = download(listing, [glob.escape(path) for path in paths])
    return PulledLogs(pulled.name, pulled.revision, [pulled.folder / path for path in paths], notes)


def _chosen(listing: Listing, place: str) -> tuple[list[str], list[str]]:
    splits, folder = dataset_splits(listing), f"{place}/" if place else ""
    if place in splits:
        return splits[place], []
    inside = [path for path in listing.paths if path.startswith(folder) and may_be_log(path)]
    if not inside:
        missing = f"no file, folder or split '{place}' with a log" if place else "no log"
        offered = f" Its splits are {listed(list(splits))}." if splits else ""
        raise HubError(f"The dataset {listing.repo} has {missing}.{offered}")
    return _training_part(listing.repo, inside, splits)


def _training_part(repo: str, paths: list[str], splits: Splits) -> tuple[list[str], list[str]]:
    """A name such as pulse_test.csv reads as a test split, so splits count only beside a train split."""
    within = {split: set(files) & set(paths) for split, files in splits.items()}
    training = within.pop("train", set())
    others = [split for split, files in within.items() if files]
    if not training or not others:
        return paths, []
    training = training.difference(*within.values())
    if not training:
        raise HubError(
            f"Every training log of {repo} is also in another split. Name a file or a folder in it."
        )
    note = (
        f"Took the train split of {repo}, {len(training)} of {len(paths)} files. It also has "
        f"{listed(others)}: name one as hf://datasets/{repo}/{others[-1]}."
    )
    return [path for path in paths if path in training], [note]
