"""What docs/developing.md says of a new observable, trap or job is all that one needs."""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import fermibeads as fb
from fermibeads import mc
from fermibeads.model.confinements import Confinement
from fermibeads.runs import inputs, netcdf

ROOT = Path(__file__).parents[2]
OBSERVABLE, TRAP, JOB = re.findall(
    r"```python\n(.*?)```", (ROOT / "docs/developing.md").read_text("utf-8"), re.S
)


def defined(recipe, module, **more):
    exec(recipe, names := vars(sys.modules[module]) | more)
    return names


@pytest.mark.long
def test_an_observable_gets_its_column_and_is_unknown_in_older_runs(tmp_path):
    fb.save(fb.sample(fb.System(3), 4, steps=4, seed=1, sweeps=64), tmp_path / "old.nc")
    shutil.copytree(ROOT / "api", package := tmp_path / "fermibeads")
    for name in "model", "mc", "numeric", "symbolic":
        shutil.copytree(ROOT / name, package / name)
    source = (path := package / "mc/pimc/observables.py").read_text("utf-8")
    path.write_text(re.sub(r"OBSERVABLES = [^)]*", rf"{OBSERVABLE}\n\g<0>radius_squared", source))
    program = """if True:
        import fermibeads as fb
        row = fb.sample(fb.System(3), 4, steps=4, seed=1, sweeps=256).row()
        old = fb.resume("old.nc", sweeps=256)[0].row()
        print(row["radius_squared"], row["radius_squared_error"], old["radius_squared"])
        print(old["hamiltonian"], old["hamiltonian_error"])
    """
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    out = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=environment)
    mean, error, unknown, energy, energy_error = map(float, out.split())
    r = np.linspace(0, 8, 161)
    moment = 2 * np.pi * r**3 * fb.density(fb.System(3), 4, r, "pa", steps=4)["up"]
    assert abs(mean - np.trapezoid(moment, r) / 3) < 4 * error < 0.02
    assert np.isnan(unknown)
    assert abs(energy - fb.energy(fb.System(3), 4, "pa", steps=4)) < 4 * energy_error


@pytest.mark.long
def test_a_trap_is_sampled_as_a_grid_solves_it():
    quartic = defined(TRAP, Confinement.__module__)["Quartic"](0.25)
    run = fb.sample(fb.System(2, dim=1, confinement=quartic), 2, "pa", steps=4, seed=1, sweeps=512)
    x = np.linspace(-5, 5, 201)

    def log_z(tau):
        e = tau / 4
        ends = np.exp(-e * (x**2 / 2 + x**4 / 4) / 2)
        link = np.exp(-((x[:, None] - x) ** 2) / (2 * e)) * (x[1] - x[0]) / np.sqrt(2 * np.pi * e)
        levels = np.linalg.eigvalsh(ends[:, None] * link * ends) ** 4
        return np.log(levels.sum() ** 2 - levels @ levels)

    exact = (log_z(2 - 1e-4) - log_z(2 + 1e-4)) / 2e-4
    assert abs(run.thermodynamic.mean - exact) < 4 * run.thermodynamic.error < 0.02


def test_a_job_is_stored_resumed_and_shown(tmp_path, monkeypatch):
    counting = defined(JOB, mc.Job.__module__, dataclass=dataclass, replace=replace)["Counting"]
    monkeypatch.setitem(inputs.JOBS, "count", counting)
    point = mc.Point(system=fb.System(2), tau=1, method="count", sweeps=3)
    fb.save(counting(point).advanced(), path := tmp_path / "run.nc")
    assert netcdf.read_runs(path)[0].sweeps == 1
    (result,) = fb.resume(path, sweeps=5)
    assert (result.sweeps, result.finished, result.inputs["method"]) == (5, True, "count")
