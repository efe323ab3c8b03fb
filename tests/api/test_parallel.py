import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress

import pytest

from socft import SocftError
from socft.support import parallel
from socft.support.parallel import map_jobs
from support.toy import QUICK

psutil = pytest.importorskip("psutil", reason="needs the cluster extra")
# A background job inherits a deafness to Ctrl-C.
AS_IN_A_TERMINAL = "import signal, socft.cli; signal.signal(signal.SIGINT, signal.SIG_DFL); socft.cli.main()"
TWO_WORKERS = {"SOCFT_WORKERS": "2"}


def wait_until(condition, patience_s=120):
    deadline = time.monotonic() + patience_s
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_a_script_without_a_main_guard_runs_once_and_hears_of_failures(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("""
import os
from socft import LogError, SocftError
from socft.support.parallel import map_jobs

def refuse(job):
    raise LogError("a bad log")

print(map_jobs(lambda job: (job * job, os.getppid()), range(4)) == [(n * n, os.getpid()) for n in range(4)])
for function in (refuse, os._exit):
    try:
        map_jobs(function, [1, 1])
    except SocftError as error:
        print(str(error)[:21])
""")
    done = subprocess.run(
        [sys.executable, script], env=os.environ | TWO_WORKERS, capture_output=True, text=True
    )
    assert done.stdout.splitlines() == ["True", "a bad log", "A worker process died"], done.stderr


def test_workers_do_not_outlive_a_killed_parent(tmp_path):
    script = """
import pathlib, time
from socft.support.parallel import map_jobs
map_jobs(lambda name: (pathlib.Path(name).touch(), time.sleep(600)), "ab")
"""
    with psutil.Popen([sys.executable, "-c", script], env=os.environ | TWO_WORKERS, cwd=tmp_path) as parent:
        wait_until(lambda: len(list(tmp_path.iterdir())) == 2)
        workers = parent.children(recursive=True)
        parent.kill()
    wait_until(lambda: all(map(has_ended, workers)))


@pytest.mark.skipif(os.name != "posix", reason="needs signal masks")
def test_workers_cannot_be_interrupted_from_their_first_moment():
    script = """
import signal
from socft.support.parallel import map_jobs
print(map_jobs(lambda _: signal.SIGINT in signal.pthread_sigmask(signal.SIG_BLOCK, ()), "ab"))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | TWO_WORKERS, capture_output=True, text=True
    )
    assert done.stdout == "[True, True]\n", done.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs alarms")
def test_a_ctrl_c_that_a_library_swallows_is_repeated_but_not_into_the_clean_up():
    script = """
import contextlib, signal, time, socft.cli
def command():
    with contextlib.suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)
    try:
        time.sleep(30)
    finally:
        time.sleep(1.2)
        print("cleaned up")
signal.signal(signal.SIGINT, signal.SIG_DFL)
socft.cli.application = lambda: command
socft.cli.main()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (130, "cleaned up\n"), done.stderr


def test_ctrl_c_ends_every_process_with_one_line_and_no_model(base_folder, three, tmp_path):
    words = ["adapt", f"--base={base_folder}", *(f"--cell={log}" for log in three), "--steps-factor=100"]
    with psutil.Popen(
        [
            sys.executable,
            "-c",
            AS_IN_A_TERMINAL,
            *words,
        ],
        env=os.environ | TWO_WORKERS,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as command:
        # Workers are at their most fragile while they start.
        wait_until(lambda: sum("LokyProcess" in " ".join(c.cmdline()) for c in command.children()) == 2)
        workers = command.children(recursive=True)
        os.killpg(command.pid, signal.SIGINT)
        printed = command.communicate(timeout=120)[1]
    assert command.returncode == 130
    assert printed.endswith("Interrupted. Nothing was left half-written.\n")
    assert "Traceback" not in printed
    assert not list(tmp_path.iterdir())
    wait_until(lambda: all(map(has_ended, workers)))


def test_a_cluster_that_loses_a_worker_gives_the_same_model(base, three, adapted, tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    with ExitStack() as stack:
        cluster = distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
        address = stack.enter_context(cluster).scheduler_address
        flags = [
            "--no-nanny",
            "--no-dashboard",
            "--nthreads=2",
            "--host=127.0.0.1",
            f"--local-directory={tmp_path}",
        ]
        workers = {}
        for name in ("doomed", "survivor"):
            command = [sys.executable, "-m", "distributed.cli.dask_worker", address, f"--name={name}", *flags]
            workers[name] = stack.enter_context(subprocess.Popen(command))
            stack.callback(workers[name].kill)
        wait_until(lambda: len(cluster.scheduler.workers) == 2)
        doomed = next(worker for worker in cluster.scheduler.workers.values() if worker.name == "doomed")
        killer = threading.Thread(
            target=lambda: (wait_until(lambda: doomed.processing), workers["doomed"].kill())
        )
        killer.start()
        model = base.adapt(three, compare=False, steps_factor=QUICK, scheduler=address)
        killer.join()
        assert workers["doomed"].wait(10) == -signal.SIGKILL
    assert (model.weights, model.config, model.evaluation) == (
        adapted.weights,
        adapted.config,
        adapted.evaluation,
    )


def test_a_cluster_without_workers_is_not_waited_on_for_ever(monkeypatch):
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        client = distributed.Client(cluster, set_as_default=False)
        monkeypatch.setattr(parallel, "_connect", lambda scheduler: client)
        monkeypatch.setattr(parallel, "CLUSTER_PATIENCE_S", 0.1)
        with pytest.raises(SocftError, match="has no workers"):
            map_jobs(abs, [1], cluster.scheduler_address)


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed", reason="needs the cluster extra")
    monkeypatch.setattr(parallel, "CLUSTER_PATIENCE_S", 0.6)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(SocftError, match=f"No Dask scheduler answers at {address}"):
            map_jobs(abs, [1], address)


def test_a_bad_number_of_workers_is_refused(monkeypatch):
    monkeypatch.setenv("SOCFT_WORKERS", "many")
    with pytest.raises(SocftError, match="SOCFT_WORKERS is 'many'"):
        map_jobs(abs, [1, 2])
