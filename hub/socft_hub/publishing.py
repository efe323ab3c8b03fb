"""Pushing a model folder as one commit."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from huggingface_hub import (
    CommitOperationAdd,
    CommitOperationDelete,
    HfApi,
    ModelInfo,
    constants,
    errors,
    get_token,
)
from huggingface_hub.utils import disable_progress_bars

from socft_cards import read_evaluation
from socft_cards.errors import RecordError
from socft_cards.metadata import RESULTS_FILE
from socft_hub.benchmarks import benchmark_results
from socft_hub.errors import HubError
from socft_hub.failures import explained
from socft_hub.layout import check_model, git_hash, is_model_file, lfs_pointer, model_files
from socft_hub.names import split_remote
from socft_hub.waiting import patiently, rate_limited

Account = dict[str, Any]
# By hub and token. The public Hub limits `whoami` far more strictly than any other call.
_accounts: dict[tuple[str, str | None], Account | None] = {}


class Pushed(NamedTuple):
    repo: str
    revision: str
    url: str
    private: bool


def check_push(repo: str, private: bool = True) -> None:
    """Fail now for what would stop a push later: the name, the hub, the token or the repo's visibility."""
    with explained(repo):
        patiently(lambda: _checked_head(repo, private))


def push(
    folder: str | os.PathLike[str], repo: str, private: bool = True, message: str | None = None
) -> Pushed:
    """Make the model in `folder` the head of `repo`, in one commit. The folder is only read."""
    return push_if_changed(Path(folder), repo, private, message)[0]


def push_if_changed(folder: Path, repo: str, private: bool, message: str | None) -> tuple[Pushed, bool]:
    """Also whether anything had to be sent. A repo that holds this very model costs one request."""
    check_model(folder, str(folder))
    api = HfApi()
    with explained(repo), disable_progress_bars():
        head = patiently(lambda: _checked_head(repo, private))
        files = _contents(folder)
        if head is None:
            patiently(lambda: api.create_repo(repo, private=private, exist_ok=True))
            head = patiently(lambda: api.model_info(repo, files_metadata=True))
        is_changed = not _holds(head, files)
        revision = patiently(lambda: _commit(head, files, message)) if is_changed else str(head.sha)
        if head.private and not private:
            patiently(lambda: api.update_repo_settings(repo, private=False))
            is_changed = True
    return Pushed(repo, revision, f"{api.endpoint}/{repo}", private), is_changed


def _contents(folder: Path) -> dict[str, bytes]:
    # Release 0.1 wrote results for any dataset, benchmark or not.
    files = {path: file.read_bytes() for path, file in model_files(folder).items() if path != RESULTS_FILE}
    with suppress(RecordError):
        if results := patiently(lambda: benchmark_results(read_evaluation(folder))):
            files[RESULTS_FILE] = results.encode()
    return files


def _holds(head: ModelInfo, files: dict[str, bytes]) -> bool:
    held = {file.rfilename: file.blob_id for file in head.siblings or [] if is_model_file(file.rfilename)}
    return held.keys() == files.keys() and all(held[path] in _blob_ids(files[path]) for path in files)


def _blob_ids(content: bytes) -> tuple[str, str]:
    """What git would call this content, kept as it is or as a large file."""
    return git_hash(content), git_hash(lfs_pointer(hashlib.sha256(content).hexdigest(), len(content)))


def _commit(head: ModelInfo, files: dict[str, bytes], message: str | None) -> str:
    held = [file.rfilename for file in head.siblings or []]
    operations: list[CommitOperationAdd | CommitOperationDelete] = [
        *(CommitOperationDelete(path) for path in held if is_model_file(path) and path not in files),
        *(CommitOperationAdd(path, content) for path, content in files.items()),
    ]
    title = message or "Push a model with socft"
    return HfApi().create_commit(head.id, operations, commit_message=title, parent_commit=head.sha).oid


def _checked_head(repo: str, private: bool) -> ModelInfo | None:
    if split_remote(repo)[1]:
        raise HubError(f"{repo}: a push goes to the main branch. Leave out the @revision.")
    head = None
    with suppress(errors.RepositoryNotFoundError):
        head = HfApi().model_info(repo, files_metadata=True, timeout=constants.HF_HUB_ETAG_TIMEOUT)
    _check_writer(repo)
    if head and private and not head.private:
        raise HubError(
            f"{repo} is public, and a push is private unless you ask otherwise. "
            "Use `socft push --public` to publish there, or choose another name."
        )
    return head


def _check_writer(repo: str) -> None:
    """Only for a clear, early message: the hub has the last word, so a 429 here stops nothing."""
    key = constants.ENDPOINT, get_token()
    # They may have been given the right since it was last asked.
    if key not in _accounts or ((known := _accounts[key]) and _objection(repo, known)):
        try:
            _accounts[key] = HfApi().whoami()
        except errors.HfHubHTTPError as error:
            if rate_limited(error) is None:
                raise
            _accounts[key] = None
    if (account := _accounts[key]) and (objection := _objection(repo, account)):
        raise HubError(f"{repo}: {objection}")


def _objection(repo: str, account: Account) -> str | None:
    user, (owner, name) = account["name"], repo.split("/")
    roles = {group["name"].lower(): group.get("roleInOrg") for group in account.get("orgs", [])}
    if owner.lower() not in (user.lower(), *roles):
        return f"your token is {user}'s, who cannot write there. Use {user}/{name}."
    if roles.get(owner.lower()) == "read":
        return f"{user} may only read in {owner}. Ask its admin for the write role, or use {user}/{name}."
    if account.get("auth", {}).get("accessToken", {}).get("role") == "read":
        return "your token is read-only. Set HF_TOKEN to a write token."
    return None
