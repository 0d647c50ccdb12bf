"""The limits on memory and cores that are heeded."""

import os
import resource
import sys
from pathlib import Path

import pytest

import fermibeads as fb
from fermibeads.mc.backend import cores, machine
from fermibeads.mc.chains.plan import make_plan

GB = 10**9
CFS = {"quota": 50_000, "period": 100_000}


def plan():
    """It needs about 0.8 GB."""
    return make_plan(fb.System(3), 4, steps=4, chains=8192)


def write_groups(groups, files):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": groups}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{text}\n")


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": GB}),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": GB}),
        ("0::/job", {"job/memory.max": 9 * GB, "job/memory.high": GB}),
        ("4:memory:/docker/unseen\n0::/", {"memory/memory.limit_in_bytes": GB}),
        (
            "5:cpu:/other\n4:memory:/a:b/c",
            {"memory/a:b/c/memory.limit_in_bytes": 2**63, "memory/a:b/memory.limit_in_bytes": GB},
        ),
    ],
)
def test_control_groups(monkeypatch, groups, files):
    monkeypatch.setattr("fermibeads.mc.backend.machine.ROOT", Path.cwd())
    assert plan().chains == 8192
    write_groups(groups, files)
    with pytest.raises(fb.InputError, match=r"half of this container's or job's 1\.0 GB"):
        plan()


@pytest.mark.parametrize(
    "variables", [{"MEM_PER_NODE": "1000"}, {"MEM_PER_CPU": "250", "CPUS_ON_NODE": "4"}]
)
def test_slurm(monkeypatch, variables):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")  # all of it
    assert plan().chains == 8192
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    with pytest.raises(fb.InputError, match=r"half of this Slurm job's 1\.0 GB"):
        plan()


def test_ulimit(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (GB, -1))
    with pytest.raises(fb.InputError, match=r"ulimit of 1\.0 GB"):
        plan()


def test_with_a_scheduler_only_the_state_must_fit_here(cli, monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "500")
    monkeypatch.setitem(sys.modules, "distributed", None)
    Path("s.toml").write_text("n = 100\nsteps = 8\ntau = 4")
    for line in "sample -n 100 --steps 8 --tau 4 --output a.nc", "resume a.nc", "study s.toml":
        assert "GB of memory" in cli(line).err
        assert "needs Dask" in cli(f"{line} --scheduler unused").err
    assert "GB of memory" in cli("sample -n 3 --tau 4 --chains 8192 --scheduler unused").err


@pytest.fixture
def many_seen(monkeypatch):
    monkeypatch.setattr(machine, "ROOT", Path.cwd())
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))


@pytest.mark.parametrize(
    ("groups", "files", "count"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/job/step", {"job/step/cpu.max": "max 100000", "job/cpu.max": "250000 100000"}, 3),
        ("3:cpu,cpuacct:/", {f"cpu,cpuacct/cpu.cfs_{k}_us": x for k, x in CFS.items()}, 1),
    ],
)
def test_a_quota_limits_the_cores(many_seen, groups, files, count):
    write_groups(groups, files)
    assert cores() == count


def test_the_user_and_slurm_may_set_the_cores(many_seen, monkeypatch, cli):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert cores() == 3
    monkeypatch.setenv("FERMIBEADS_CORES", "7")
    assert cores() == 7
    for text in "0", "two", "1.5", "9" * 5000:
        monkeypatch.setenv("FERMIBEADS_CORES", text)
        said = cli("solve -n 2 --interaction coulomb:strength=1 --tau 2")
        assert (said.code, "FERMIBEADS_CORES must be" in said.err) == (2, True)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")
def test_cores_that_are_seen_but_not_given_are_not_counted(many_seen):
    machine._twice_delivered.cache_clear()
    assert cores() <= 2 * os.cpu_count()
    energy = fb.solve(fb.System(2, 1, 2, fb.Coulomb(1)), 2, target_error=0.02, seed=1).energy
    assert abs(energy.mean - 7.1747) < 4 * energy.error  # from diagonalisation
