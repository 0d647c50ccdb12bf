"""What worked with a release keeps working. `files` was written by the release 8b27670."""

import json
import shutil
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from surface import surface

import fermibeads as fb
from fermibeads.mc.chains import state
from fermibeads.propagator_files import read_propagator
from fermibeads.runs import netcdf

HERE = Path(__file__).parent
pytestmark = pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")


@pytest.fixture(autouse=True)
def among_copies(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE / "files", tmp_path / "files"))


@pytest.fixture(params=["this sampler", "a later sampler"])
def sampler(request, monkeypatch):
    if request.param == "a later sampler":
        monkeypatch.setitem(state.SAMPLER, "revision", state.SAMPLER["revision"] + 1)


def agrees(estimate, value, error=0):
    return abs(estimate.mean - value) < 4 * np.hypot(estimate.error, error)


def test_no_public_name_argument_flag_or_field_is_lost():
    released = {line for path in HERE.glob("surface-*") for line in path.read_text().splitlines()}
    assert len(released) > 800
    assert sorted(released - surface()) == []


@pytest.mark.parametrize("name", ["format-1.nc", "unfinished.nc", "study.toml"])
def test_stored_rows_are_shown_as_the_release_showed_them(cli, name):
    rows = json.loads(Path(name).with_suffix(".json").read_text())
    assert cli(f"show {name} --format json").rows() == rows
    assert fb.load(name)[0].density["up"].mean.max() > 0


def test_unfinished_runs_continue_and_keep_what_was_measured(sampler):
    before = netcdf.read_runs("unfinished.nc")
    pair, dot = fb.resume("unfinished.nc")
    assert (pair.sweeps, pair.finished, dot.sweeps, dot.finished) == (600, True, 600, True)
    assert agrees(pair.hamiltonian, 3, 1e-4)  # exact, and the dressing is nearly so
    assert agrees(dot.hamiltonian, 36.1185, 0.0015)  # from the C sampler
    for old, new in zip(before, netcdf.read_runs("unfinished.nc"), strict=True):
        assert old.sweeps == 160
        first = new.trace.sums[: old.sweeps // new.trace.bin_size, :6]
        np.testing.assert_allclose(first.sum(axis=0), old.trace.sums[:, :6].sum(axis=0), 1e-12)
        assert new.potential.error < 0.75 * old.potential.error
        assert new.groups[0].histograms.weight.sum() > 3 * old.groups[0].histograms.weight.sum()


def test_a_carried_run_loses_no_digit_and_can_be_stopped_again(sampler):
    (old,) = netcdf.read_runs("study.runs/n3_pa_steps4_tau3_f204f15a5a89.nc")
    fb.save(old, "before-its-warm-up.nc")
    (same,) = fb.resume("before-its-warm-up.nc", sweeps=161)
    assert same.hamiltonian.mean == pytest.approx(old.hamiltonian.mean, abs=same.hamiltonian.error)
    assert same.hamiltonian.error == pytest.approx(old.hamiltonian.error, rel=0.1)
    (result,) = fb.resume("before-its-warm-up.nc", sweeps=2000)
    assert (result.sweeps, result.warnings) == (2000, [])
    assert agrees(result.hamiltonian, fb.energy(fb.System(3), 3, "pa", steps=4))


def test_a_study_continues_in_its_folder(sampler):
    finished = min(Path("study.runs").iterdir())
    before = finished.read_bytes()
    results = fb.study("study.toml")
    assert finished.read_bytes() == before
    assert len(list(Path("study.runs").iterdir())) == 3
    for tau, result in zip((2, 3, 4), results, strict=True):
        assert (result.sweeps, result.finished) == (600, True)
        assert agrees(result.hamiltonian, fb.energy(fb.System(3), tau, "pa", steps=4))


def test_a_finished_run_is_extended():
    (result,) = fb.resume("format-1.nc", sweeps=2000)
    assert (result.sweeps, result.warnings) == (2000, [])
    assert agrees(result.hamiltonian, fb.energy(fb.System(3), 4, "pa", steps=4))


def test_propagator_files_give_the_energies_that_they_record(cli):
    (row,) = cli("energy -n 6 --tau 6 --propagator family.toml --format json").rows()
    assert row["hamiltonian"] == pytest.approx(14.029459198011049, rel=1e-14)
    assert read_propagator("stages.toml") == fb.fourth_order([Fraction(1, 2)] * 2)
    tuned = read_propagator("dressed.toml")
    assert str(tuned) == fb.load("unfinished.nc")[0].row()["propagator"]
