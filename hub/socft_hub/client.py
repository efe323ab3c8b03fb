"""Pulling from the public Hub or any `HF_ENDPOINT`, through the stock client's tokens and cache."""

import logging
import re
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import NamedTuple, TypeVar
from uuid import uuid4

from huggingface_hub import HfApi, constants, errors, get_cached_repo_tree, snapshot_download
from huggingface_hub.hf_api import RepoFile
from huggingface_hub.utils import disable_progress_bars, filter_repo_objects

from socft_hub.errors import HubError
from socft_hub.failures import UNREACHABLE, explained
from socft_hub.layout import MODEL_FILES, check_complete, check_model, file_hashes, git_hash, lfs_pointer
from socft_hub.names import Resolved, split_remote
from socft_hub.waiting import patiently, rate_limited

COMMIT = re.compile(r"[0-9a-f]{40}")
Fetched = TypeVar("Fetched")
logger = logging.getLogger(__name__)


class Listing(NamedTuple):
    """One commit of a repo, as the hub or the cache knows it."""

    repo: str
    kind: str  # "model" or "dataset"
    revision: str | None  # as it was asked for
    paths: list[str]
    commit: str | None = None  # that it is on the hub now; None in a listing from the cache


def pull(name: str) -> Resolved:
    """The model `owner/name[@revision]` in the cache, with its hashes and format version checked."""
    with explained(name):
        return from_hub_or_cache(*split_remote(name), "model", lambda listing: _model(listing, name))


def cached_models() -> list[Resolved]:
    """The newest whole copy of each socft model that has been pulled. It never reaches the network."""
    newest = {}
    records = Path(constants.HF_HUB_CACHE).glob("models--*--*/snapshots/*/reference.json")
    for record in sorted(records, key=lambda record: record.lstat().st_mtime):
        repo = "/".join(record.parents[2].name.split("--")[1:])
        with suppress(HubError, errors.LocalEntryNotFoundError):
            newest[repo] = _model(_cached_listing(repo, record.parent.name, "model"), repo)
    return sorted(newest.values(), key=lambda model: model.name)


def from_hub_or_cache(
    repo: str, revision: str | None, kind: str, fetch: Callable[[Listing], Fetched]
) -> Fetched:
    """The cache serves a full commit id, and stands in for a hub that is down or too busy."""
    if COMMIT.fullmatch(revision or ""):
        with suppress(errors.LocalEntryNotFoundError):
            return fetch(_cached_listing(repo, revision, kind))

    def attempt() -> Fetched:
        try:
            return fetch(hub_listing(repo, revision, kind))
        except (*UNREACHABLE, errors.HfHubHTTPError) as error:
            is_busy = rate_limited(error) is not None
            if isinstance(error, errors.HfHubHTTPError) and error.response.status_code < 500 and not is_busy:
                raise
            with suppress(errors.LocalEntryNotFoundError):
                cached = fetch(_cached_listing(repo, revision, kind))
                _announce(repo, "has had too many requests" if is_busy else "does not answer")
                return cached
            raise

    return patiently(attempt)


def hub_listing(repo: str, revision: str | None, kind: str) -> Listing:
    """Asked first: a download waits for ever on a silent hub, and hides a refusal behind the cache."""
    api = HfApi()
    info = api.repo_info(repo, repo_type=kind, revision=revision, timeout=constants.HF_HUB_ETAG_TIMEOUT)
    if (siblings := getattr(info, "siblings", None)) is None:
        paths = api.list_repo_files(repo, repo_type=kind, revision=info.sha)
    else:
        paths = [file.rfilename for file in siblings]
    return Listing(repo, kind, revision, paths, info.sha)


def download(listing: Listing, patterns: list[str]) -> Resolved:
    """The files that match, in the cache and with their hashes checked."""
    # A model is about a megabyte: three progress bars for it would bury the command's own output.
    with disable_progress_bars() if listing.kind == "model" or len(patterns) == 1 else nullcontext():
        folder = snapshot_download(
            listing.repo,
            repo_type=listing.kind,
            revision=listing.commit or listing.revision,
            allow_patterns=patterns,
            local_files_only=listing.commit is None,
        )
    pulled = Resolved(Path(folder), listing.repo, Path(folder).name)
    _verify(pulled, listing.kind, patterns)
    if listing.commit not in (None, listing.revision):
        _remember(listing.revision or "main", pulled)
    return pulled


def _remember(revision: str, pulled: Resolved) -> None:
    """Only once the files are whole, so that a download cut short leaves the earlier copy to fall back on."""
    ref = pulled.folder.parents[1] / "refs" / revision
    draft = ref.with_name(f".{uuid4().hex}")
    with suppress(OSError):  # a cache may be read-only
        ref.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(pulled.folder.name, encoding="ascii")
        draft.replace(ref)


def _model(listing: Listing, name: str) -> Resolved:
    check_complete(listing.paths, name)
    pulled = download(listing, list(MODEL_FILES))
    check_model(pulled.folder, name)
    return pulled


def _cached_listing(repo: str, revision: str | None, kind: str) -> Listing:
    paths = [file.path for file in _cached_tree(repo, revision, kind)]
    return Listing(repo, kind, revision, paths)


def _cached_tree(repo: str, revision: str | None, kind: str) -> list[RepoFile]:
    try:
        return get_cached_repo_tree(repo, repo_type=kind, revision=revision)
    except errors.CachedRepoTreeNotFoundError:
        raise errors.LocalEntryNotFoundError("the cache holds only a part of this repo") from None


def _announce(repo: str, fault: str) -> None:
    if not constants.HF_HUB_OFFLINE:
        logger.warning("The hub at %s %s. Using the cached copy of %s.", constants.ENDPOINT, fault, repo)


def _verify(pulled: Resolved, kind: str, patterns: list[str]) -> None:
    """Compare each file with the hash in the commit's listing, which the cache keeps too."""
    tree = _cached_tree(pulled.name, pulled.revision, kind)
    for file in filter_repo_objects(tree, allow_patterns=patterns, key=lambda file: file.path):
        path = pulled.folder / file.path
        sha256, git = file_hashes(path)
        if file.blob_id not in (git, git_hash(lfs_pointer(sha256, path.stat().st_size))):
            path.resolve().unlink()
            path.unlink(missing_ok=True)
            raise HubError(
                f"{pulled.name}: {file.path} does not match its hash in commit {pulled.revision}. "
                "The damaged copy has been dropped from the cache: pull again."
            )
