"""Real schedulers and workers, on loopback."""

import json
import logging
import os
import re
import shutil
import signal
import socket
import ssl
import stat
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace
from importlib import import_module
from itertools import islice
from math import inf
from pathlib import Path
from subprocess import DEVNULL
from unittest.mock import Mock

import cloudpickle
import jax
import jaxlib
import pytest
from distributed import Client, LocalCluster, Worker
from distributed.core import Status
from two_body import thermal_energy, thermal_functions

import fermibeads as fb
from fermibeads.mc.backend import on_this_machine
from fermibeads.mc.solve.extrapolated import ExtrapolatedSolution
from fermibeads.methods.solving import unsolved
from fermibeads.runs import cluster
from fermibeads.runs.cluster import packed
from fermibeads.runs.driver import Control
from fermibeads.runs.netcdf import read_runs
from fermibeads.runs.verbs import controlled_study

LOOPBACK = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"


@pytest.mark.long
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


@pytest.fixture
def local():
    """A cluster with no workers yet. Those to come are threads, and share our compiled code."""
    options = {"host": "127.0.0.1", "protocol": "tcp", "silence_logs": logging.CRITICAL}
    options |= {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, memory_limit=0, **options
    ) as made:
        yield made


@pytest.fixture
def study(local):
    """Starts a study on the cluster, and stops it at the end of the test."""
    over = threading.Event()
    control = Control(scheduler=local.scheduler_address, stopped=over.is_set)
    with ThreadPoolExecutor() as pool:
        yield lambda grid: pool.submit(controlled_study, grid, "runs", control)
        over.set()


def test_an_adaptive_cluster_starts_from_nothing_and_grows(local, study, three, numbers):
    adaptive = local.adapt(minimum=0, maximum=3, interval="20ms", target_duration="10ms")
    results = study(fb.Grid(fb.System(3), [3, 4], steps=4, seed=1, sweeps=64)).result(timeout=120)
    assert numbers(results[1].row()) == numbers(three(4, 64).row())
    assert max(entry.get("n", 0) for _, entry in adaptive.log) == 3  # more than one point fills


@pytest.mark.long
@pytest.mark.parametrize(("tau", "method"), [(2, None), (inf, "diffusion")])
def test_one_solution_fills_the_workers_as_they_come_and_go(
    local, tau, method, wait_for, monkeypatch
):
    pair = fb.System(1, 1, 2, fb.Coulomb(1))
    job = fb.solve(pair, tau, seconds=600, target_error=0.1, seed=1, method=method)
    job = replace(job, plan=replace(job.plan, target_error=None), finished=False)
    monkeypatch.setattr(ExtrapolatedSolution, "_most_useful", lambda self, _: self.usable[0])

    def usable(job):
        return (job._run if method else job).usable

    with closing(cluster.Cluster(local.scheduler_address)) as machine:
        for workers, groups in (3, 3), (2, 4):
            local.scale(workers)
            wait_for(lambda workers=workers: machine.slots(1) == 2 * workers)
            steps = islice(machine.checkpoints(job), 5)
            job = next(job for job in steps if len(usable(job)[0].groups) == groups)
    exact = 3 if tau == inf else thermal_energy(lambda r: 1 / r, tau, 2, False)  # Taut's
    assert abs(job.energy.mean - exact) < 4 * job.energy.error < 0.2
    stored = unsolved(pair, tau, ground_method=method).restored(job.state())
    assert [run.plan.groups for run in usable(stored)] == [len(run.groups) for run in usable(job)]
    assert stored.energy.mean == job.energy.mean


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")
def test_solve_works_on_a_cluster(local, study):
    local.scale(3)
    local.wait_for_workers(3)
    grid = fb.Grid(fb.System(1, 1, 2, fb.Coulomb(1)), 2, method="solve", target_error=0.02, seed=1)
    (result,) = study(grid).result(timeout=120)
    exact = thermal_energy(lambda r: 1 / r, 2, 2, False)
    assert abs(result.energy.mean - exact) < 4 * result.energy.error <= 0.08
    (stored,) = read_runs(*Path("runs").glob("n*.nc"))
    assert {len(run.groups) for run in stored.runs} == {3}


def test_chains_that_join_late_are_those_that_would_have_been_there():
    early, whole = (
        fb.sample(fb.System(3), 4, steps=4, seed=1, sweeps=200, chains=chains)
        for chains in (512, 768)
    )
    late = early.with_groups(3, on_this_machine, 0.01)
    assert late.plan == whole.plan
    assert (late.hamiltonian, late.sign) == (whole.hamiltonian, whole.sign)


def test_a_study_says_when_it_waits_and_when_it_goes_on(local, study, wait_for, capsys):
    def hear(words):
        wait_for(lambda: words in capsys.readouterr().err)

    def become(status):
        for worker in local.workers.values():
            local.loop.add_callback(setattr, worker, "status", status)

    study(fb.Grid(fb.System(3), 4, steps=4, seed=1, sweeps=10**9))
    hear("has no workers")
    local.scale(1)
    hear("work goes on")
    become(Status.paused)
    hear("is paused")
    become(Status.running)
    hear("work goes on")


def test_the_loss_of_the_last_worker_is_said_once(local, wait_for, capsys):
    local.scale(1)
    local.wait_for_workers(1)
    with closing(cluster.Cluster(local.scheduler_address)) as machine:
        assert (machine.slots(1), capsys.readouterr().err) == (4, "")
        local.scale(0)
        wait_for(lambda: machine.slots(1) and "has no workers" in capsys.readouterr().err)
        machine.slots(1)
        assert capsys.readouterr().err == ""  # once is enough


def test_waiting_for_a_worker_uses_up_no_seconds(local, three, monkeypatch):
    clock, lost = time.perf_counter, []
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + sum(lost))

    def check_cancelled():  # a day goes by before the first worker comes
        if not lost:
            lost.append(86_400)
            local.scale(1)

    monkeypatch.setattr(cluster, "check_cancelled", check_cancelled)
    run = three(4, 64)
    run = replace(run, plan=replace(run.plan, sweeps=None, seconds=3600), finished=False)
    with closing(cluster.Cluster(local.scheduler_address, 0.01)) as machine:
        later = next(machine.checkpoints(run))
    assert (later.sweeps > 64, later.finished) == (True, False)
    assert run.sampling_seconds < later.sampling_seconds < 3600


def test_a_stop_is_heard_when_a_result_is_lost_on_its_way(monkeypatch):
    monkeypatch.setattr(cluster, "check_cancelled", Mock(side_effect=CancelledError))
    lost = Mock(status="lost", **{"result.side_effect": TimeoutError})
    with pytest.raises(CancelledError):
        cluster._result(lost)


@pytest.mark.parametrize("tau", [4, "inf"])
def test_a_solution_too_large_for_here_is_planned_and_a_worker_heeds_its_own_memory(
    local, cli, monkeypatch, tau
):
    local.scale(1)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1024")
    line = f"solve --up 150 --down 150 --interaction coulomb:strength=1 --tau {tau}"
    said = cli(f"{line} --scheduler {local.scheduler_address}")
    assert (said.code, "On a worker: This run needs" in said.err) == (2, True), said.err


def test_no_number_of_orderly_departures_fails_a_task(local, wait_for, monkeypatch):
    monkeypatch.setattr(cluster, "MAX_DEATHS", 1)
    monkeypatch.setattr(cluster, "RESUBMIT_SECONDS", 0)

    def held():  # the workers are threads of this process, and share its folder
        while not Path("go on").exists():
            time.sleep(0.01)
        return 42

    with closing(cluster.Cluster(local.scheduler_address)) as machine, ThreadPoolExecutor() as pool:
        result = pool.submit(machine._run, lambda seconds: None, [held])
        try:
            for name in range(9):  # Dask gives up after the fourth, and again after the eighth
                worker = local.sync(joined, local.scheduler_address, name)
                wait_for(lambda worker=worker: worker.state.executing_count or result.done())
                local.sync(worker.close, executor_wait=False)
        finally:
            Path("go on").touch()
            local.scale(1)
        assert result.result(timeout=120) == [42]


async def joined(address, name):
    quiet = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    return await Worker(address, nthreads=1, name=f"guest {name}", **quiet)


@pytest.fixture
def worker_elsewhere(local, start):
    """Starts a worker in a process and a folder of its own."""
    Path("elsewhere").mkdir()
    line = f"dask worker {local.scheduler_address} {LOOPBACK} --nthreads 1"
    return lambda: start(f"{line} --no-nanny", cwd="elsewhere", stdout=DEVNULL, stderr=DEVNULL)


@pytest.mark.long
def test_a_task_that_kills_its_workers_ends(local, worker_elsewhere, monkeypatch):
    local.scheduler.allowed_failures = 1
    monkeypatch.setattr(cluster, "MAX_DEATHS", 4)  # Dask gives up twice
    monkeypatch.setattr(cluster, "RESUBMIT_SECONDS", 0)
    with closing(cluster.Cluster(local.scheduler_address)) as machine, ThreadPoolExecutor() as pool:
        result = pool.submit(machine._run, lambda seconds: None, [lambda: os._exit(9)])
        for _ in range(cluster.MAX_DEATHS):
            assert worker_elsewhere().wait(120) == 9
        with pytest.raises(fb.InputError, match="One worker after another died"):
            result.result(timeout=120)


@pytest.fixture
def own_modules(monkeypatch):
    """A user's package, and a module that it imports. No worker process can import either."""
    Path("mine/lab").mkdir(parents=True)
    Path("mine/screening.py").write_text(
        "import jax\nLENGTH = 2\n@jax.jit\ndef factor(r): return jax.numpy.exp(-r / LENGTH)"
    )
    Path("mine/lab/dot.py").write_text(
        "import screening\n"
        "def pair(r): return screening.factor(r * r)\n"
        "def trap(x): return (x @ x) / 2 + (x @ x) ** 2 / 10"
    )
    monkeypatch.syspath_prepend("mine")
    yield import_module("lab.dot")
    for name in "lab", "lab.dot", "screening":
        del sys.modules[name]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")
def test_functions_from_own_modules_travel_by_value(local, worker_elsewhere, own_modules):
    worker_elsewhere()
    system = fb.System(1, 1, 1, fb.PairPotential(own_modules.pair), confinement=own_modules.trap)
    settings = {"propagator": "pa", "steps": 1, "seed": 1, "sweeps": 64}
    (there,) = fb.study(fb.Grid(system, 1, **settings), "runs", scheduler=local.scheduler_address)
    here = fb.sample(system, 1, **settings)
    assert (there.failure, there.hamiltonian.mean) == (None, here.hamiltonian.mean)
    assert not cloudpickle.list_registry_pickle_by_value()


def test_what_cannot_travel_is_named(own_modules):
    own_modules.screening.lock = threading.Lock()
    with pytest.raises(fb.InputError, match=r"cannot be sent to the workers \(.*lock"):
        packed([own_modules.pair])
    (task,) = packed([lambda: import_module("only_on_the_client")])
    with pytest.raises(fb.InputError, match="lacks the module only_on_the_client"):
        cluster._on_worker(cluster.RELEASE, task)


@pytest.mark.long
def test_the_slurm_recipe_admits_only_holders_of_its_key(cli, wait_for, three, monkeypatch):
    """The manual's script runs on loopback. Its study is held back while strangers try to join."""
    manual = (Path(__file__).parents[2] / "docs/runs.md").read_text("utf-8")
    Path("job.sh").write_text(re.search(r"```sh\n(#!/bin/bash.*?)```", manual, re.S)[1])
    stand_ins = {
        "hostname": "echo 127.0.0.1",
        "srun": 'exec "$@" --host 127.0.0.1',
        "dask": f'exec {sys.executable} -m dask "$@"',
        "fermibeads": 'echo "$4" >address; until [ -e go ]; do sleep 0.1; done\n'
        f'exec {sys.executable} -m fermibeads "$@"',
    }
    for folder in "bin", "examples":
        Path(folder).mkdir()
    for name, script in stand_ins.items():
        Path("bin", name).write_text(f"#!/bin/sh\n{script}\n")
        Path("bin", name).chmod(0o700)
    Path("examples/dots.toml").write_text(
        'n = 3\npropagator = "pa"\nsteps = 4\ntau = 4\nseed = 1\nsweeps = 64'
    )
    monkeypatch.setenv("PATH", str(Path("bin").resolve()), prepend=os.pathsep)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    job = subprocess.Popen(["bash", "job.sh"], start_new_session=True)
    try:
        told = Path("address")
        address = wait_for(lambda: told.exists() and told.read_text().strip(), job)
        assert address.startswith("tls://127.0.0.1:")
        (key,) = Path().glob("*/key.pem")
        assert stat.S_IMODE(key.parent.stat().st_mode) == 0o700

        line = "sample -n 3 --steps 4 --tau 4 --scheduler"
        for tried, cause in (address, "certificate"), (address.replace("tls", "tcp"), "tls://"):
            said = cli(f"{line} {tried}")
            assert (said.code, cause in said.err) == (2, True), said.err
        context = ssl.create_default_context(cafile=key.with_name("cert.pem"))
        context.check_hostname = False

        def greeting():  # which Dask sends to every client that it admits
            place = "127.0.0.1", int(address.rpartition(":")[2])
            with (
                suppress(ssl.SSLError, ConnectionError),
                context.wrap_socket(socket.create_connection(place, 120)) as connection,
            ):
                return connection.recv(1)

        assert not greeting()
        context.load_cert_chain(key.with_name("cert.pem"), key)
        assert greeting()

        Path("go").touch()
        assert job.wait(300) == 0
    finally:
        with suppress(ProcessLookupError):
            os.killpg(job.pid, signal.SIGKILL)
        job.wait()
    assert fb.load("examples/dots.toml")[0].hamiltonian == three(4, 64).hamiltonian
    assert not key.parent.exists()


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


def test_the_release_changes_with_the_source_and_with_jax(monkeypatch):
    for package in fb.mc, fb.model:
        copy = shutil.copytree(package.__path__[0], package.__name__)
        before = cluster._release()
        monkeypatch.setattr(package, "__path__", [copy])
        assert cluster._release() == before
        with Path(copy, "__init__.py").open("a") as file:
            file.write("CHANGED = True\n")
        assert cluster._release() != before
    assert f"jax {jax.__version__}, jaxlib {jaxlib.__version__}" in cluster.RELEASE


@pytest.mark.validation
def test_a_free_energy_is_found_on_a_cluster(local, study):
    local.scale(2)
    pair, wanted = fb.System(1, 1, 2, fb.Coulomb(2)), {"seconds": 90, "target_error": 0.05}
    grid = fb.Grid(pair, 1, method="solve", thermodynamics=True, seed=1, **wanted)
    found = study(grid).result(timeout=200)[0].free_energy
    assert abs(found.mean - thermal_functions(lambda r: 2 / r, 1, 2, False)[0]) < 4 * found.error
    assert found.error <= 0.05
