"""Runs independent jobs in local processes or on a Dask cluster, with the same results."""

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, as_completed
from contextlib import closing, contextmanager, nullcontext
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from socft.errors import SocftError
from socft.support.collector import collect_seldom
from socft.support.progress import progress

Job = TypeVar("Job")
Answer = TypeVar("Answer")

WORKERS_VARIABLE = "SOCFT_WORKERS"
# A worker holds about 0.4 GB once it has imported torch, so a large machine is not filled unasked.
MOST_DEFAULT_WORKERS = 8
IDLE_WORKER_LIFE_S = 60
CLUSTER_PATIENCE_S = 30
_WORKER_ENVIRONMENT = {
    **dict.fromkeys((WORKERS_VARIABLE, "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    # Otherwise glibc hands each short-lived array back to the system, and faults its pages in again.
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(64 << 20),
}
_one_job_at_a_time = threading.Lock()


def map_jobs(
    function: Callable[[Job], Answer],
    jobs: Iterable[Job],
    scheduler: str | None = None,
    *,
    description: str | None = None,
) -> list[Answer]:
    """`[function(job) for job in jobs]`, in parallel. With a `description`, it shows progress.

    Jobs start in order, so put the long ones first. A job may run twice if a cluster loses its worker.
    """
    jobs = list(jobs)
    answers: dict[int, Answer] = {}
    shown = progress(description, len(jobs)) if description else nullcontext(lambda: None)
    with shown as advance, closing(finished_jobs(function, jobs, scheduler)) as finished:
        for index, answer in finished:
            answers[index] = answer
            advance()
    return [answers[index] for index in range(len(jobs))]


def finished_jobs(
    function: Callable[[Job], Answer], jobs: Sequence[Job], scheduler: str | None = None
) -> Generator[tuple[int, Answer], None, None]:
    """Each job's index and answer, as it ends. An error, Ctrl-C or closing this stops the rest."""
    if scheduler is not None:
        yield from _on_cluster(function, jobs, scheduler)
    elif min(local_workers(), len(jobs)) > 1:
        yield from _in_processes(function, jobs)
    else:
        yield from enumerate(map(function, jobs))


def local_workers() -> int:
    """How many processes share the work. With one, jobs run in the caller's own process."""
    if asked := os.environ.get(WORKERS_VARIABLE):
        if not asked.isdecimal() or int(asked) < 1:
            raise SocftError(f"{WORKERS_VARIABLE} is '{asked}'. Set it to a number of processes, 1 or more.")
        return int(asked)
    from loky import cpu_count

    return min(cpu_count(), MOST_DEFAULT_WORKERS)


@contextmanager
def workers_importing(module: str, scheduler: str | None = None) -> Iterator[None]:
    """Start the local workers on a slow import, while the caller gets their jobs ready."""
    if scheduler is not None or local_workers() == 1:
        yield
        return
    with _pool() as pool:
        with _workers_deaf_to_ctrl_c():
            for _ in range(local_workers()):
                pool.submit(_import, module)
        yield


def _import(module: str) -> None:
    import_module(module)


def _in_processes(function: Callable[[Job], Answer], jobs: Sequence[Job]) -> Iterator[tuple[int, Answer]]:
    with _pool() as pool:
        with _workers_deaf_to_ctrl_c():
            indices = {pool.submit(function, job): index for index, job in enumerate(jobs)}
        for future in as_completed(indices):
            yield indices[future], future.result()


@contextmanager
def _pool() -> Iterator[Executor]:
    """Its workers are kept for the next call if the block ends well, and are killed if it does not."""
    # Unlike multiprocessing, loky neither forks torch's threads nor runs the caller's script again.
    from loky import BrokenProcessPool, get_reusable_executor

    pool = get_reusable_executor(
        local_workers(),
        timeout=IDLE_WORKER_LIFE_S,
        env=_WORKER_ENVIRONMENT,
        initializer=_end_with,
        initargs=(os.getpid(),),
    )
    try:
        yield pool
    except BrokenProcessPool as error:
        raise SocftError(
            f"A worker process died, most often for lack of memory. Set {WORKERS_VARIABLE}=1 to use just one."
        ) from error
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise


@contextmanager
def _workers_deaf_to_ctrl_c() -> Iterator[None]:
    """A terminal interrupts every process. Those started here inherit the mask, so only the caller hears."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    # The first worker would start this helper, and starting it clears the mask.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _end_with(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_seldom()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _on_cluster(
    function: Callable[[Job], Answer], jobs: Sequence[Job], scheduler: str
) -> Iterator[tuple[int, Answer]]:
    # Closing the client cancels whatever it has not collected.
    with _connect(scheduler) as client:
        import cloudpickle
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        futures = [
            client.submit(_unpack_and_run, cloudpickle.dumps((function, job)), pure=False, priority=-index)
            for index, job in enumerate(jobs)
        ]
        indices = {future.key: index for index, future in enumerate(futures)}
        try:
            for future in _as_they_end(futures, client, scheduler):
                yield indices[future.key], future.result()
        except (KilledWorker, CancelledError, CommClosedError) as error:
            raise SocftError(f"The Dask cluster at {scheduler} could not finish a job: {error}") from error


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise SocftError(
            "--scheduler needs Dask. Install it with: pip install 'dask[distributed]'"
        ) from error
    try:
        return Client(scheduler, timeout=CLUSTER_PATIENCE_S / 3, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SocftError(
            f"No Dask scheduler answers at {scheduler}. Check the address, or leave out --scheduler."
        ) from error


def _as_they_end(futures: Sequence[Any], client: Any, scheduler: str) -> Iterator[Any]:
    """Dask's own iterator would wait for ever on a cluster that has no worker, or has lost its last."""
    ended: SimpleQueue[Any] = SimpleQueue()
    for future in futures:
        future.add_done_callback(ended.put)
    left = len(futures)
    while left:
        try:
            yield ended.get(timeout=CLUSTER_PATIENCE_S)
            left -= 1
        except Empty:
            try:
                client.wait_for_workers(1, timeout=CLUSTER_PATIENCE_S)
            except TimeoutError:
                raise SocftError(
                    f"{scheduler} has no workers. Start one with: dask worker {scheduler}"
                ) from None


def _unpack_and_run(packed: bytes) -> Any:
    """Unpacking imports torch. Dask would do that in its event loop, and a worker that stalls is dropped."""
    # The threads of a worker share torch's random state, which would make results depend on timing.
    with _one_job_at_a_time:
        function, job = pickle.loads(packed)
        return function(job)
