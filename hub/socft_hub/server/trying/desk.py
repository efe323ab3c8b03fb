"""What users are trying just now. It is in memory and in scratch/, so no restart or backup keeps a log."""

import logging
import secrets
import shutil
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from socft_hub.errors import HubError
from socft_hub.server.jobs.options import Labelling
from socft_hub.server.jobs.process import Order, Outcome
from socft_hub.server.jobs.runner import dispatch
from socft_hub.server.refusal import Refusal
from socft_hub.server.settings import Settings
from socft_hub.server.store import Store

ERRANDS_AT_ONCE = 2
KEPT_S = 3600
SWEEP_EVERY_S = 30
MOST_UPLOADS = 5  # for each user, as are the exports
MOST_EXPORTS = 10

# Is given a way to run orders and a folder for its files, and gives what a page shows.
Work = Callable[[Callable[[Order], Outcome], Path], Any]
logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    work: Work
    title: str = ""
    repos: frozenset[int] = frozenset()  # the models that it uses: the result is for those who see them all


@dataclass(eq=False)
class Errand:
    """Like a job, but short, and it publishes nothing. Its state is queued, running, done or failed."""

    id: str
    owner: str
    folder: Path
    plan: Plan
    state: str = "queued"
    output: str = ""
    error: str | None = None
    result: Any = None
    is_wanted: bool = True
    used_at: float = field(default_factory=time.monotonic)

    @property
    def is_unfinished(self) -> bool:
        return self.is_wanted and self.state in ("queued", "running")


@dataclass(eq=False)
class Upload:
    """A user's logs, how to read them, and the errands that were run on them, by what each is for."""

    id: str
    owner: str
    folder: Path
    options: Labelling
    model: str = ""  # the one that the user came to try
    errands: dict[str, Errand] = field(default_factory=dict)
    jobs: set[str] = field(default_factory=set)
    used_at: float = field(default_factory=time.monotonic)

    @property
    def logs(self) -> list[Path]:
        return sorted(self.folder.glob("cell/*"))


class Desk:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store, self._settings = store, settings
        self._lock, self._stopping = threading.RLock(), threading.Event()
        self._pool = ThreadPoolExecutor(ERRANDS_AT_ONCE)
        self._uploads: dict[str, Upload] = {}
        self._exports: dict[str, Errand] = {}

    def start(self) -> None:
        def sweep_until_stopped() -> None:
            while not self._stopping.wait(SWEEP_EVERY_S):
                self.sweep(KEPT_S)

        threading.Thread(target=sweep_until_stopped, daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()
        self.sweep(unused_s=0)
        self._pool.shutdown(cancel_futures=True)

    def sweep(self, unused_s: float) -> None:
        with self._lock:
            since = time.monotonic() - unused_s
            for upload in [upload for upload in self._uploads.values() if upload.used_at <= since]:
                self.delete(upload)
            for errand in [errand for errand in self._exports.values() if errand.used_at <= since]:
                _drop(self._exports.pop(errand.id))

    def uploads_of(self, user: str) -> list[Upload]:
        with self._lock:
            return [upload for upload in self._uploads.values() if upload.owner == user]

    def check_room(self, user: str, errands: int = 1, uploads: int = 0) -> None:
        if len(self.uploads_of(user)) + uploads > MOST_UPLOADS:
            raise Refusal(409, f"You have {MOST_UPLOADS} uploads on the hub. Delete one first.")
        with self._lock:
            on_logs = [errand for upload in self._uploads.values() for errand in upload.errands.values()]
            waiting = sum(errand.is_unfinished for errand in [*on_logs, *self._exports.values()])
        if waiting + errands > self._settings.queue_length:
            raise Refusal(429, "The hub is busy. Try again in a minute.", headers={"Retry-After": "60"})

    def keep(self, user: str, received: Path, options: Labelling) -> Upload:
        """Take over a folder of logs."""
        with self._lock:
            self.check_room(user, uploads=1)
            name = secrets.token_hex(16)
            upload = Upload(name, user, received.rename(self._store.scratch / name), options)
            self._uploads[name] = upload
            return upload

    def upload(self, upload_id: str, user: str) -> Upload:
        """Without whatever came from a model that the user can no longer see."""
        with self._lock:
            upload = self._uploads.get(upload_id)
            if upload is None or upload.owner != user:
                raise Refusal(404, "You have no such upload. Logs are deleted an hour after their last use.")
            self.forget(
                upload, [name for name, errand in upload.errands.items() if not self._may_see(errand)]
            )
            upload.used_at = time.monotonic()
            return upload

    def delete(self, upload: Upload) -> None:
        with self._lock:
            self._uploads.pop(upload.id, None)
            self.forget(upload, list(upload.errands))
            shutil.rmtree(upload.folder, ignore_errors=True)

    def forget(self, upload: Upload, names: Iterable[str]) -> None:
        with self._lock:
            for name in set(names) & upload.errands.keys():
                _drop(upload.errands.pop(name))

    def run_on(self, upload: Upload, plans: dict[str, Plan], instead_of: Iterable[str] = ()) -> None:
        with self._lock:
            self.upload(upload.id, upload.owner)  # it may have been deleted meanwhile
            self.check_room(upload.owner, len(plans))
            self.forget(upload, [*plans, *instead_of])
            upload.errands |= {name: self._begun(upload.owner, plan) for name, plan in plans.items()}

    def begin_export(self, user: str, plan: Plan) -> Errand:
        with self._lock:
            self.check_room(user)
            earlier = [errand for errand in self._exports.values() if errand.owner == user]
            if len(earlier) >= MOST_EXPORTS:
                _drop(self._exports.pop(earlier[0].id))
            errand = self._begun(user, plan)
            self._exports[errand.id] = errand
            return errand

    def export(self, errand_id: str, user: str) -> Errand:
        errand = self._exports.get(errand_id)
        if errand is None or errand.owner != user or not self._may_see(errand):
            raise Refusal(404, "You have no such export. Each is deleted after an hour: ask for it again.")
        return errand

    def _may_see(self, errand: Errand) -> bool:
        return self._store.repos.sees_all(errand.plan.repos, errand.owner)

    def _begun(self, user: str, plan: Plan) -> Errand:
        name = secrets.token_hex(16)
        errand = Errand(name, user, self._store.scratch / name, plan)
        self._pool.submit(self._settle, errand)
        return errand

    def _settle(self, errand: Errand) -> None:
        def observer(output: str) -> bool:
            errand.output = output
            return errand.is_wanted and self._may_see(errand)

        def run(order: Order) -> Outcome:
            return dispatch(order, observer, self._settings.scheduler, self._store.scratch)

        try:
            if observer(""):
                errand.state = "running"
                errand.folder.mkdir()
                errand.result, errand.state = errand.plan.work(run, errand.folder), "done"
        except HubError as error:
            errand.error = str(error)
        except Exception:
            if errand.is_wanted:  # else its files were deleted under it
                logger.exception("An errand of %s broke", errand.owner)
        if errand.state != "done":
            errand.error, errand.state = (
                errand.error or "The hub could not do this. Its log has why.",
                "failed",
            )
        if not errand.is_wanted:
            _drop(errand)


def _drop(errand: Errand) -> None:
    errand.is_wanted, errand.result, errand.output = False, None, ""
    shutil.rmtree(errand.folder, ignore_errors=True)
