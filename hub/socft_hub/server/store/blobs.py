"""Files named by their sha256. Each is whole on disk before any row names it."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

from socft_hub.layout import file_hashes
from socft_hub.server.refusal import Refusal
from socft_hub.server.store.database import Database

BLOB_FILES = "??/" + "[0-9a-f]" * 64


class Blob(NamedTuple):
    sha256: str
    size: int
    git_hash: str


def flush(path: Path) -> None:
    """Put a file's content, or a folder's names, on disk."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
        if sys.platform == "darwin":  # where fsync leaves it in the drive's cache
            import fcntl

            with suppress(OSError):  # not every file system can do more
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    finally:
        os.close(descriptor)


def _blob_of(path: Path) -> Blob:
    sha256, git_hash = file_hashes(path)
    return Blob(sha256, path.stat().st_size, git_hash)


class Blobs:
    def __init__(self, database: Database, folder: Path, scratch: Path) -> None:
        self._database, self.folder, self._scratch = database, folder, scratch

    def path(self, sha256: str) -> Path:
        return self.folder / sha256[:2] / sha256

    def held(self, repo: int, sha256: str) -> Blob | None:
        query = "SELECT sha256, size, git_hash FROM blobs WHERE repo = ? AND sha256 = ?"
        row = self._database.row(query, repo, sha256)
        return Blob(*row) if row else None

    @contextmanager
    def draft(self) -> Iterator[Path]:
        """A path to write to, on the same disk as the blobs. What `add` has not taken is removed."""
        path = self._scratch / uuid4().hex
        try:
            yield path
        finally:
            path.unlink(missing_ok=True)

    def add(self, repo: int, draft: Path, expected_sha256: str | None = None) -> Blob:
        blob = _blob_of(draft)
        if expected_sha256 not in (None, blob.sha256):
            raise Refusal(400, "The uploaded content does not match its sha256. Upload it again.")
        self._take(repo, {draft: blob})
        return blob

    def add_bytes(self, repo: int, content: bytes) -> Blob:
        return self.add_each(repo, [content])[0]

    def add_each(self, repo: int, contents: Iterable[bytes]) -> list[Blob]:
        """Together, since a disk then serves many flushes with one write of its journal."""
        with ExitStack() as stack:
            drafts = {}
            for content in contents:
                draft = stack.enter_context(self.draft())
                draft.write_bytes(content)
                drafts[draft] = _blob_of(draft)
            self._take(repo, drafts)
        return list(drafts.values())

    def _take(self, repo: int, drafts: dict[Path, Blob]) -> None:
        for draft in drafts:
            flush(draft)
        with self._database.transaction():
            if not self._database.row("SELECT 1 FROM repos WHERE number = ?", repo):
                raise Refusal(404, "The repo was deleted during the upload.", "RepoNotFound")
            folders = {self.path(blob.sha256).parent for blob in drafts.values()}
            new_folders = [folder for folder in folders if not folder.exists()]
            for folder in new_folders:
                folder.mkdir()
            for draft, blob in drafts.items():
                draft.replace(self.path(blob.sha256))
                self._database.change("INSERT OR IGNORE INTO blobs VALUES (?, ?, ?, ?)", repo, *blob)
            for folder in [*folders, *([self.folder] if new_folders else [])]:
                flush(folder)

    def drop_unheld(self, hashes: Iterable[str]) -> None:
        with self._database.lock:
            for sha256 in hashes:
                if not self._database.row("SELECT 1 FROM blobs WHERE sha256 = ?", sha256):
                    self.path(sha256).unlink(missing_ok=True)

    def sweep(self) -> None:
        """Remove what was uploaded and never committed. Only for a hub that is not yet answering."""
        self._database.change(
            "DELETE FROM blobs WHERE (repo, sha256) NOT IN"
            " (SELECT repo, sha256 FROM commits JOIN files ON commit_id = id)"
        )
        self.drop_unheld(path.name for path in self.folder.glob(BLOB_FILES))
