"""Everything a hub keeps, in one folder: a SQLite file and content-addressed files."""

import shutil
import tempfile
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

from socft_hub.errors import HubError
from socft_hub.layout import DESKTOP_LITTER, is_model_file, model_files
from socft_hub.names import BASELINES, file_sha256, shipped_names
from socft_hub.server.store.accounts import BASELINE_OWNER, Accounts
from socft_hub.server.store.blobs import BLOB_FILES, Blobs, flush
from socft_hub.server.store.database import Database
from socft_hub.server.store.history import Change, Deletion, File, History
from socft_hub.server.store.jobs import Jobs
from socft_hub.server.store.organisations import Organisations
from socft_hub.server.store.repos import Repo, Repos

DATABASE = "hub.sqlite"


class Store:
    def __init__(self, folder: Path, *, create: bool = True) -> None:
        self.folder = folder = folder.expanduser().absolute()
        self.scratch = folder / "scratch"
        if not create and not (folder / DATABASE).exists():
            raise HubError(f"There is no hub in {folder}. Pass --folder with the one that it is served from.")
        _claim(folder)
        self.database = Database(folder / DATABASE)
        for name in ("blobs", "jobs", "scratch"):
            (folder / name).mkdir(exist_ok=True)
        self.blobs = Blobs(self.database, folder / "blobs", self.scratch)
        self.accounts = Accounts(self.database)
        self.organisations = Organisations(self.database)
        self.repos = Repos(self.database, self.blobs)
        self.history = History(self.database, self.blobs)
        self.jobs = Jobs(self.database, folder / "jobs")

    def create(self, kind: str, owner: str, name: str, private: bool, author: str = "") -> tuple[Repo, bool]:
        """The repo, and whether it is new."""
        with self.database.transaction():
            if repo := self.repos.find(kind, f"{owner}/{name}", owner):
                return repo, False
            repo = self.repos.add(kind, owner, name, private)
            self.history.begin(repo, author or owner)
        return repo, True

    def move(self, repo: Repo, owner: str, name: str) -> Repo:
        with self.database.transaction():
            moved = self.repos.move(repo, owner, name)
            if repo.kind == "model":
                self.jobs.follow_move(repo.id, moved.id)
        return moved

    def publish(self, repo: Repo, files: Mapping[str, bytes], title: str, author: str) -> str:
        """Replace the model in a repo, as a push does."""
        with self.database.transaction():
            held = self.history.files(repo, self.history.resolve(repo))
            change = Change(title, author=author)
            change.steps += [Deletion(path) for path in held if is_model_file(path)]
            change.steps += zip(
                files, map(File, self.blobs.add_each(repo.number, files.values())), strict=True
            )
            return self.history.commit(repo, change)

    def recover(self) -> None:
        """Clear away what the last run left half done. Only one process may be serving the folder."""
        shutil.rmtree(self.scratch, ignore_errors=True)
        self.scratch.mkdir(exist_ok=True)
        self.blobs.sweep()
        self.jobs.recover()

    def add_baselines(self) -> None:
        """Hold the installed baselines. After an upgrade, those that changed get a new commit."""
        for name in shipped_names():
            files = model_files(BASELINES / name)
            with self.database.transaction():
                repo, _ = self.create("model", BASELINE_OWNER, name, private=False)
                held = self.history.files(repo, self.history.resolve(repo))
                shipped = {path: file_sha256(source) for path, source in files.items()}
                if shipped != {path: file.blob.sha256 for path, file in held.items()}:
                    contents = {path: source.read_bytes() for path, source in files.items()}
                    self.publish(repo, contents, "Add the shipped baseline", BASELINE_OWNER)

    def back_up(self, destination: Path) -> None:
        """Write a folder that `socft serve` can start from. The hub may be running meanwhile."""
        if destination.exists():
            raise HubError(f"{destination} already exists. Give --backup a new folder.")
        try:
            destination.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".backup-", dir=destination.parent) as drafts:
                draft = Path(drafts, "hub")
                draft.mkdir(mode=0o700)
                self._copy(draft)
                draft.rename(destination)
        except OSError as error:
            raise HubError(
                f"{destination} could not be written ({error}). If a repo was being deleted, try again."
            ) from error

    def _copy(self, draft: Path) -> None:
        self.database.rows("VACUUM INTO ?", str(draft / DATABASE))
        copy = Store(draft)
        with closing(copy.database):
            self._fill(copy)
        for path in [*draft.rglob("*"), draft]:
            flush(path)

    def _fill(self, copy: "Store") -> None:
        for (sha256,) in copy.database.rows("SELECT DISTINCT sha256 FROM files"):
            target = copy.blobs.path(sha256)
            target.parent.mkdir(exist_ok=True)
            shutil.copyfile(self.blobs.path(sha256), target)
            if file_sha256(target) != sha256:
                raise HubError(f"{self.blobs.path(sha256)} is damaged. Copy it back from an earlier backup.")
        # The copy holds no user's log, so it cannot run their jobs.
        for job in copy.jobs.unfinished():
            copy.jobs.end(job, "failed", "The hub was restored from a backup. Submit the log again.")
        copy.database.rows("PRAGMA journal_mode = DELETE")


def _claim(folder: Path) -> None:
    """A hub clears parts of its folder at each start, so it takes none that holds other things."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        names = {path.name for path in folder.iterdir()} - {"lost+found"}
    except OSError as error:
        raise HubError(f"{folder} cannot be a hub's folder: {error.strerror}. Pass another.") from error
    database = folder / DATABASE
    # SQLite takes an empty file for a new database, and the first sweep would then delete every blob.
    if any(folder.glob(f"blobs/{BLOB_FILES}")) and not (database.exists() and database.stat().st_size):
        raise HubError(f"{database} is missing or empty. Restore the hub from a backup.")
    if not database.exists() and not all(map(DESKTOP_LITTER.fullmatch, names)):
        raise HubError(f"{folder} holds other files and no hub. Pass --folder with a new or empty folder.")
