"""A real scheduler and two worker processes, on loopback."""

import json
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from subprocess import DEVNULL

import pytest
from distributed import Client

import fermibeads as fb
from fermibeads.runs import cluster

LOOPBACK = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"


def test_a_study_survives_a_killed_worker_with_the_local_numbers(start, wait_for, three, numbers):
    quiet, found = {"stdout": DEVNULL, "stderr": DEVNULL}, Path("scheduler.json")
    scheduler = start(f"dask scheduler {LOOPBACK} --port 0 --scheduler-file {found}", **quiet)
    wait_for(lambda: found.exists() and found.read_text().rstrip().endswith("}"), scheduler)
    address, workers = json.loads(found.read_text())["address"], {}
    for name in ("a", "b"):  # each in a folder of its own, which must stay empty
        Path(name).mkdir()
        line = f"dask worker {address} {LOOPBACK} --nthreads 1 --no-nanny --name {name}"
        workers[name] = start(line, cwd=name, **quiet)
    grid = fb.Grid(fb.System(3), [3, 4], steps=4, seed=1, sweeps=256)
    with Client(address, set_as_default=False) as client, ThreadPoolExecutor() as pool:
        client.wait_for_workers(2, timeout=120)
        study = pool.submit(fb.study, grid, "runs", scheduler=address, checkpoint_every=0.1)

        def split_over_both_midway():
            assert not study.done(), study.result()
            begun = list(Path().glob("runs/n*.nc")) and fb.load("runs")[0].sweeps
            return begun and all(client.processing().values())

        try:
            wait_for(split_over_both_midway, *workers.values())
            workers["a"].kill()
            results = study.result(timeout=120)
            assert len(client.nthreads()) == 1
        except BaseException:
            scheduler.kill()  # or the study would wait for workers for ever
            raise
    assert [numbers(row) for row in results.rows()] == [
        numbers(three(t, 256).row()) for t in (3, 4)
    ]
    assert not [*Path("a").iterdir(), *Path("b").iterdir()]


def test_no_scheduler_at_the_address(cli, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        result = cli(f"sample -n 3 --tau 1 --scheduler tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert result.code == 2
    assert result.err.startswith("No Dask scheduler answers")


def test_without_dask_the_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "fermibeads[cluster]" in cli("sample -n 3 --tau 1 --scheduler unused").err


def test_a_worker_of_another_release_refuses():
    with pytest.raises(fb.InputError, match=r"install 0\.0\.1 there too"):
        cluster._on_worker("0.0.1", b"")
