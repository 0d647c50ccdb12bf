"""What worked with a release keeps working.

In `files`, the release 60beada wrote those of `FORMATS`, e945b27 those of `FOURTH`, `search`,
`spectrum`, `table` and `negative-field`, and 8b27670 all the others.
"""

import json
import shutil
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import h5py
import numpy as np
import pytest
from surface import surface
from two_body import elongated_energy, thermal_energy, thermal_functions, waves

import fermibeads as fb
from fermibeads.mc import SAMPLER
from fermibeads.runs import migrations, netcdf
from fermibeads.support.propagator_files import propagator_from

HERE = Path(__file__).parent
FORMATS = {
    "thermal": 2,
    "thermal-unfinished": 2,
    "ground": 2,
    "ground-tuning": 2,
    "ground-projecting": 2,
    "frequencies": 3,
    "frequencies-unfinished": 3,
}
FOURTH = "free-energy", *(f"{k}-unfinished" for k in ("free-energy", "search", "spectrum", "table"))
TRUTHS = {  # of two electrons, at the strength 1
    "thermal": lambda: thermal_energy(np.reciprocal, 2, 2, polarised=True),
    "thermal-unfinished": lambda: thermal_energy(np.reciprocal, 2, 2, polarised=False),
    "frequencies-unfinished": lambda: elongated_energy(1, 2, 1, 1.5),
    **dict.fromkeys(("ground", "ground-tuning", "ground-projecting"), lambda: 3),
}
pytestmark = pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")


@pytest.fixture(autouse=True)
def among_copies(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE / "files", tmp_path / "files"))


@pytest.fixture(params=["this sampler", "a later sampler"])
def sampler(request, monkeypatch):
    if request.param == "a later sampler":
        monkeypatch.setitem(SAMPLER, "revision", SAMPLER["revision"] + 1)


def agrees(estimate, value, error=0):
    return abs(estimate.mean - value) < 4 * np.hypot(estimate.error, error)


def test_no_public_name_argument_flag_or_field_is_lost():
    documented = set((HERE / "surface.txt").read_text().splitlines())
    assert len(documented) > 700
    assert sorted(documented - surface()) == []


@pytest.mark.parametrize("name", ["format-1.nc", "unfinished.nc", "study.toml"])
def test_stored_rows_are_shown_as_the_release_showed_them(cli, name):
    rows = json.loads(Path(name).with_suffix(".json").read_text())
    assert cli(f"show {name} --format json").rows() == rows
    assert fb.load(name)[0].density["up"].mean.max() > 0


@pytest.mark.long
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


@pytest.mark.long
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
    assert propagator_from("stages.toml") == fb.fourth_order([Fraction(1, 2)] * 2)
    tuned = propagator_from("dressed.toml")
    assert str(tuned) == fb.load("unfinished.nc")[0].row()["propagator"]


@pytest.mark.parametrize("name", FORMATS)
def test_solutions_open_whole_and_are_shown_as_the_release_showed_them(cli, name, sampler):
    with h5py.File(f"{name}.nc") as file:
        assert file.attrs["format_version"] == FORMATS[name]
    rows = json.loads(Path(f"{name}.json").read_text())
    assert cli(f"show {name}.nc --format json").rows() == rows
    for row, run in zip(rows, netcdf.read_runs(f"{name}.nc"), strict=True):
        assert (run.sweeps, run.finished) == (row["sweeps"], "-" not in name)
    if name in ("thermal", "ground", "frequencies"):
        assert fb.load(f"{name}.nc")[0].density["up"].mean.max() > 0


@pytest.mark.parametrize("name", ["thermal", "ground", "frequencies"])
def test_a_finished_file_is_left_as_it_is(name):
    before = Path(f"{name}.nc").read_bytes()
    assert all(result.finished for result in fb.resume(f"{name}.nc"))
    assert Path(f"{name}.nc").read_bytes() == before


@pytest.mark.long
@pytest.mark.parametrize("name", TRUTHS)
def test_solutions_continue_to_the_true_energy(name, sampler):
    (old,) = netcdf.read_runs(f"{name}.nc")
    target = fb.load(f"{name}.nc")[0].energy.error / 2 if old.finished else None
    (result,) = fb.resume(f"{name}.nc", target_error=target)
    assert result.finished
    assert result.sweeps > old.sweeps
    assert result.energy.error <= (target or old.plan.target_error)
    assert agrees(result.energy, TRUTHS[name]())


def test_a_search_opens_with_the_least_spin_that_it_had_and_is_extended(cli):
    """A triplet lies lower in this field, and a new search would find it."""
    assert cli("show search.nc --format json").rows() == json.loads(Path("search.json").read_text())
    (old,), (run,) = fb.load("search.nc"), netcdf.read_runs("search.nc")
    assert (run.energy.mean, run.sweeps) == (pytest.approx(old.energy.mean), old.sweeps)
    (result,) = fb.resume("search.nc", target_error=old.energy.error / 1.2)
    assert (result.row()["spin"], result.sweeps > old.sweeps) == (0, True)
    assert agrees(result.energy, 4.080626)


def test_a_search_that_ran_out_of_time_is_ranked_anew(monkeypatch):
    state, short = migrations.state, ["The angular momenta 4 may be lowest."]
    monkeypatch.setattr(migrations, "state", lambda job, _, old: state(job, short, old))
    (run,) = netcdf.read_runs("search.nc")
    assert (run.rivals, np.isnan(run.row()["angular_momentum"])) == (None, True)
    assert replace(run, finished=False).advanced().row()["angular_momentum"] == 0


def test_a_spectrum_opens_with_its_states_and_is_searched_anew_when_extended(cli):
    before, points = json.loads(Path("spectrum.json").read_text()), len(fb.load("spectrum.nc"))
    said = cli("show spectrum.nc --addition --format json")
    assert "may have missed lower states" in said.err
    for old, row in zip(before, said.rows(), strict=True):
        assert (row["spin"], row["angular_momentum"]) == (old["spin"], old["angular_momentum"])
        errors = row["energy_error"] + old["energy_error"] + 1e-9
        assert abs(row["energy"] - old["energy"]) < errors < 3e-3
    assert cli("plot spectrum.nc --output spectrum.png").code == 0
    rows = cli("resume spectrum.nc --target-error 0.0019 --format json").rows()
    assert rows[-1]["transition_tesla"] == pytest.approx(1.6176, abs=1e-4)
    assert len(fb.load("spectrum.nc")) == points + 2


@pytest.mark.long
def test_a_run_with_frequencies_is_extended(sampler):
    result, *_ = fb.resume("frequencies.nc", target_error=0.01)
    assert result.sweeps > 136
    exact = fb.energy(fb.System(3, frequencies=(1, 1.5)), 2, "pa", steps=4)
    assert agrees(result.hamiltonian, exact)


@pytest.mark.parametrize("name", FOURTH)
def test_files_of_the_fourth_format_open_whole(cli, name):
    with h5py.File(f"{name}.nc") as file:
        assert file.attrs["format_version"] == 4
    rows, shown = json.loads(Path(f"{name}.json").read_text()), cli(f"show {name}.nc --format json")
    for old, row, run in zip(rows, shown.rows(), netcdf.read_runs(f"{name}.nc"), strict=False):
        assert row | {"scan": ""} == old | {"scan": ""}
        assert (run.sweeps, run.finished) == (old["sweeps"], not old["warnings"])
    assert len(shown.rows()) == len(rows)


def test_a_stored_free_energy_is_found_again_from_its_nodes():
    (old,), (run,) = fb.load("free-energy.nc"), netcdf.read_runs("free-energy.nc")
    assert agrees(run.free_energy, old.free_energy.mean)
    assert run.free_energy.error == pytest.approx(old.free_energy.error, rel=0.2)


@pytest.mark.long
@pytest.mark.parametrize("name", ["free-energy", "free-energy-unfinished"])
def test_a_free_energy_continues_with_its_nodes(name):
    (old,) = netcdf.read_runs(f"{name}.nc")
    target = old.free_energy.error / 2 if old.finished else 0.1
    (result,) = fb.resume(f"{name}.nc", target_error=target)
    assert agrees(result.free_energy, thermal_functions(np.reciprocal, 0.5, 2, True)[0])
    assert result.free_energy.error <= target
    assert set(old.nodes) < set(netcdf.read_runs(f"{name}.nc")[0].nodes)


@pytest.mark.long
def test_an_unfinished_search_and_spectrum_continue(cli):
    (result,) = fb.resume("search-unfinished.nc")
    assert (result.finished, result.row()["angular_momentum"]) == (True, 0)
    assert agrees(result.energy, 4.080626, 1e-6)
    rows = cli("resume spectrum-unfinished.nc --format json").rows()
    assert rows[-1]["transition_tesla"] == pytest.approx(1.6176, abs=1e-4)


@pytest.mark.long
def test_an_unfinished_table_continues_and_keeps_its_warning():
    """The table is of the harmonic trap."""
    (result,) = fb.resume("table-unfinished.nc", target_error=0.03)
    levels, counts, *_ = next(waves(np.reciprocal, 1, 1, polarised=True))  # a line has no other
    assert agrees(result.energy, np.average(levels, weights=counts) + 0.5 / np.tanh(0.5))
    assert (result.finished, "spacing" in result.warnings[0]) == (True, True)
