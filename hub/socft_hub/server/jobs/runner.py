"""Threads that take jobs from the queue, run them here or on Dask, and publish their models."""

import logging
import threading
import time
from pathlib import Path

from socft_hub.errors import HubError
from socft_hub.layout import check_complete, is_model_file
from socft_hub.server.jobs.orders import adaptation_order, check_rights, may_see
from socft_hub.server.jobs.process import Observer, Order, Outcome, execute
from socft_hub.server.settings import Settings
from socft_hub.server.store import Store
from socft_hub.server.store.jobs import Job

IDLE_S = 5.0
logger = logging.getLogger(__name__)


def dispatch(order: Order, observer: Observer, scheduler: str | None, scratch: Path) -> Outcome:
    if scheduler is None:
        return execute(order, observer, scratch)
    from socft_hub.server.jobs.cluster import execute_on

    return execute_on(scheduler, order, observer)


class Runner:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store, self._settings = store, settings
        self.stopping = threading.Event()
        self._arrivals = threading.Semaphore(0)
        self._threads = [threading.Thread(target=self._work, daemon=True) for _ in range(settings.workers)]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def wake(self) -> None:
        self._arrivals.release()

    def stop(self) -> None:
        """End the running jobs' processes. The jobs start again with the hub."""
        self.stopping.set()
        for _ in self._threads:
            self.wake()
        for thread in self._threads:
            thread.join(timeout=15)

    def _work(self) -> None:
        while not self.stopping.is_set():
            try:
                if job := self._store.jobs.claim():
                    self._settle(job)
                else:
                    self._arrivals.acquire(timeout=IDLE_S)
            except Exception:  # a full disk, say: the queue must outlive it
                logger.exception("The queue could not be updated")
                self.stopping.wait(IDLE_S)

    def _settle(self, job: Job) -> None:
        jobs, began = self._store.jobs, time.monotonic()
        logger.info("Job %s of %s started", job.id, job.owner)
        try:
            check_rights(self._store, job.owner, job.request)
            order = adaptation_order(self._store, self._settings, job)
            outcome = dispatch(order, self._observer(job), self._settings.scheduler, self._store.scratch)
            if outcome.error and self.stopping.is_set():
                jobs.put_back(job)
                return
            self._conclude(job, outcome)
        except HubError as error:
            jobs.end(job, "failed", str(error))
        except Exception:
            logger.exception("Job %s broke", job.id)
            jobs.end(job, "failed", "The hub could not run this job. Its log has the cause.")
        jobs.drop_uploads(job.id)
        state = jobs.get(job.id, job.owner).state
        logger.info("Job %s %s after %.0f s", job.id, state, time.monotonic() - began)

    def _observer(self, job: Job) -> Observer:
        reported = ""

        def observer(output: str) -> bool:
            nonlocal reported
            if output != reported:
                self._store.jobs.report(job, reported := output)
            is_wanted = self._store.jobs.is_running(job) and may_see(self._store, job.owner, job.request)
            return is_wanted and not self.stopping.is_set()

        return observer

    def _conclude(self, job: Job, outcome: Outcome) -> None:
        store, request = self._store, job.request
        store.jobs.report(job, outcome.output)
        if outcome.error:
            check_rights(store, job.owner, request)  # which may be why it was stopped
            raise HubError(outcome.error)
        written = {path.partition("/")[2]: content for path, content in outcome.files.items()}
        files = {path: content for path, content in written.items() if is_model_file(path)}
        check_complete(files, "The job's result")
        # One transaction, so that neither a crash nor a cancellation can part the commit from the state.
        with store.database.transaction():
            if store.jobs.is_running(job):
                check_rights(store, job.owner, request)
                repo, _ = store.create("model", request.repo_owner, request.repo_name, True, job.owner)
                store.repos.set_private(repo, not request.public)
                revision = store.publish(repo, files, "Adapt on the hub", job.owner)
                store.jobs.end(job, "done", revision=revision)
