# SPDX-License-Identifier: GPL-3.0-or-later
"""A real Dask scheduler and two worker processes. Everything listens on loopback alone."""

import json
import socket
import subprocess
import sys
import time

import psutil
import pytest
from gnuradio.otfs import study
from gnuradio.otfs.study import cluster
from support import studies

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def dask(tmp_path, monkeypatch):
    """Yield the scheduler's address, and the processes with the scheduler first."""
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(tmp_path))
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    monkeypatch.setattr(cluster, "_CONNECT_S", 120)
    announced, processes = tmp_path / "scheduler.json", []

    def start(role, *arguments):
        line = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOOPBACK, *arguments]
        processes.append(subprocess.Popen([*line, "--scheduler-file", announced], cwd=tmp_path))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        while not (announced.exists() and announced.read_text().rstrip().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.05)
        yield json.loads(announced.read_text())["address"], processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_local_results_though_a_worker_is_lost(tmp_path, dask, undisturbed):
    address, processes = dask
    for cue in ("meet", "die"):
        (tmp_path / cue).touch()
    plan = study.Study.load(studies.write_spied(tmp_path))
    (tmp_path / "spy.py").unlink()  # the workers need no copy
    study.run(plan, tmp_path / "out", scheduler=address)

    assert (tmp_path / "out/results.csv").read_bytes() == undisturbed
    _, workers, threads = zip(*studies.calls(tmp_path), strict=True)
    assert set(workers) == {process.pid for process in processes[1:]}
    assert set(threads) == {1}
    alive = [psutil.Process(process.pid) for process in processes if process.poll() is None]
    assert len(alive) == 2
    sockets = [entry for process in alive for entry in process.connections()]
    assert {entry.laddr.ip for entry in sockets} == {"127.0.0.1"}


def test_a_lost_scheduler_leaves_results_that_resume(tmp_path, dask, undisturbed, monkeypatch):
    address, processes = dask
    monkeypatch.setattr(cluster, "_CONNECT_S", 10)  # Dask may try for that long to reconnect
    (tmp_path / "kill-scheduler").write_text(str(processes[0].pid))
    plan = study.Study.load(studies.write_spied(tmp_path))
    with pytest.raises(ValueError, match="was lost"):
        study.run(plan, tmp_path / "out", scheduler=address)
    study.run(plan, tmp_path / "out", workers=1)
    assert (tmp_path / "out/results.csv").read_bytes() == undisturbed


def test_a_missing_scheduler_or_dask_is_explained(tmp_path, monkeypatch):
    plan = studies.load(tmp_path, "")
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(ValueError, match=f"no Dask scheduler answers at {address}"):
            study.run(plan, tmp_path / "out", scheduler=address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(ValueError, match="apt install python3-distributed"):
            study.run(plan, tmp_path / "out", scheduler=address)
    assert not (tmp_path / "out").exists()
