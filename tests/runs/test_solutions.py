"""What `solve` finds goes through files, studies and pictures as runs do."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from two_body import thermal_energy

import fermibeads as fb
from fermibeads.mc.solve import solution
from fermibeads.methods.solving import unsolved
from fermibeads.runs import netcdf

pytestmark = pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")
PAIR = fb.System(1, 1, 2, fb.Coulomb(1))
ON_THE_LINE = "--up 1 --down 1 --interaction coulomb:strength=1"


def is_right(energy, error, tau, target):
    return abs(energy - thermal_energy(lambda r: 1 / r, tau, 2, False)) < 4 * error <= 4 * target


@pytest.fixture(scope="module")
def answer():
    return fb.solve(PAIR, 2, target_error=0.02, seed=1)


@pytest.mark.long
def test_a_scan_is_saved_shown_extended_and_drawn(cli):
    line = f"solve {ON_THE_LINE} --tau 2:3:2 --target-error 0.03 --seed 1 --output run.nc"
    rows = cli(f"{line} --format json").rows()
    assert [is_right(r["energy"], r["energy_error"], r["tau"], 0.03) for r in rows] == [True] * 2
    assert cli("show run.nc --format json").rows() == rows
    closer = rows[0]["energy_error"] * 0.8
    later = cli(f"resume run.nc --target-error {closer} --format json").rows()[0]
    assert is_right(later["energy"], later["energy_error"], 2, closer)
    assert later["sweeps"] > rows[0]["sweeps"]
    for kind in "temperature", "steps", "density", "pair-distribution":
        assert cli(f"plot run.nc --kind {kind} --output {kind}.png").code == 0
    assert cli("plot run.nc --kind traces --only tau=2 --output no.png").code == 2
    assert "chooses the rest" in cli("resume run.nc --sweeps 100").err


def test_a_dot_has_its_energy_in_hartree(cli):
    line = "solve --up 1 --down 1 --interaction coulomb:trap=0.5 --tau 2 --target-error 0.05"
    (row,) = cli(f"{line} --format json").rows()
    assert (row["energy_hartree"], row["energy_hartree_error"]) == (
        row["energy"] / 2,
        row["energy_error"] / 2,
    )


def test_a_file_holds_a_solution_beside_a_run(answer, three):
    fb.save([three(4, 64), answer], "new.nc")
    assert xr.load_dataset("new.nc").format_version == netcdf.VERSION
    stored = fb.load("new.nc")[1]
    assert (stored.energy.mean, stored.energy.error) == (answer.energy.mean, answer.energy.error)
    assert np.array_equal(stored.density["up"].mean, answer.density["up"].mean)


@pytest.mark.long
def test_an_unfinished_solution_continues_on_a_machine_with_more_cores(monkeypatch):
    begun = unsolved(PAIR, 2, target_error=0.02, seed=1).advanced()
    fb.save(begun, "run.nc")
    assert "The run is unfinished." in fb.load("run.nc")[0].warnings
    monkeypatch.setattr(solution, "worker_threads", lambda: len(begun.runs[0].groups) + 1)
    (result,) = fb.resume("run.nc")
    assert is_right(result.energy.mean, result.energy.error, 2, 0.02)
    runs = netcdf.read_runs("run.nc")[0].runs
    assert runs[0].sweeps >= begun.runs[0].sweeps
    assert runs[1].plan.chains == runs[0].plan.chains + 64
    assert [run.plan.chains for run in runs] == [run.trace.sums.shape[-1] for run in runs]


@pytest.mark.long
def test_a_study_solves_beside_sampling_and_skips_what_is_done(cli):
    Path("study.toml").write_text(
        'seed = 1\ntau = 2\n[[grid]]\nmethod = "solve"\nup = 1\ndown = 1\ntarget_error = 0.03\n'
        'interaction = ["none", "coulomb:strength=1"]\n[[grid]]\nn = 3\nsteps = 4\nsweeps = 64\n'
    )
    free, dot, sampled = cli("study study.toml --format json").rows()
    assert (free["method"], free["energy"]) == ("exact", pytest.approx(2 / np.tanh(1)))
    assert is_right(dot["energy"], dot["energy_error"], 2, 0.03)
    assert sampled["sweeps"] == 64
    assert "3 finished, 0 to run" in cli("study study.toml").err


def test_the_picture_of_steps_has_the_runs_the_fit_and_the_limit(answer):
    ax = fb.plot.steps(answer, Figure().add_subplot())
    (runs, *_), (limit, *_) = ax.containers
    points = [[2 / run.plan.steps, run.thermodynamic.mean] for run in answer.usable]
    assert runs.get_xydata().tolist() == points
    assert limit.get_xydata().tolist() == [[0, answer.energy.mean]]
    curve = max(ax.lines, key=lambda line: len(line.get_xdata()))
    assert curve.get_ydata()[0] == pytest.approx(answer.energy.mean)
    few = fb.plot.steps(replace(answer, runs=answer.runs[:2]), Figure().add_subplot())
    assert few.get_legend_handles_labels()[1] == ["no limit is claimed", "with warnings"]


def test_the_picture_of_steps_draws_every_result_for_one_point(answer):
    other = replace(answer, runs=answer.runs[:2])
    ax = fb.plot.steps([answer, other], Figure().add_subplot())
    assert [len(bars[0].get_xdata()) for bars in ax.containers] == [len(answer.usable), 1, 2]
    assert len({bars[0].get_color() for bars in ax.containers}) == 2


def test_a_picture_says_why_it_lacks_a_point(cli, answer, three):
    fb.save(answer, "solved.nc")
    fb.save(three(4, 64), "sampled.nc")
    fb.save(fb.solve(fb.System(2), 1), "exact.nc")
    for line, code, cause in [
        ("solved.nc --kind conditional-density", 2, "needs solve with --fix-at"),
        ("solved.nc --kind thermodynamics", 2, "needs solve with --thermodynamics"),
        ("solved.nc --kind traces", 2, "solve keeps no traces"),
        ("solved.nc --kind traces --estimator sign", 2, "solve keeps no traces"),
        ("exact.nc --kind energy", 2, "by the kind temperature"),
        ("exact.nc --kind steps", 2, "by the kind temperature"),
        ("exact.nc --kind sign", 2, "no average sign"),
        ("sampled.nc --kind temperature", 2, "by the kind energy"),
        ("sampled.nc solved.nc", 0, "Leaving out 1 of 2 points: these are results of solve"),
        ("sampled.nc solved.nc --kind temperature", 0, "Leaving out 1 of 2 points: only solve"),
    ]:
        said = cli(f"plot {line} --output a.svg --overwrite")
        assert (said.code, cause in said.err) == (code, True), said.err
        assert code == 0 or "warnings" not in said.err


def test_the_hint_to_extend_a_finished_file_works(cli, answer):
    fb.save(answer, "solved.nc")
    hint = f"than the {answer.sampling_seconds:.0f} --seconds it had.\n"
    assert cli("resume solved.nc").err.endswith(hint)
    more = cli(f"resume solved.nc --seconds {answer.sampling_seconds + 0.5} --format json")
    assert more.rows()[0]["sweeps"] > answer.sweeps
    fb.save(fb.solve(fb.System(2), 1), "exact.nc")
    assert cli("resume exact.nc").err == "Nothing is left to do.\n"


@pytest.mark.long
def test_a_scan_over_steps_is_drawn_with_its_limit():
    runs = [fb.sample(fb.System(3), 1, steps=steps, seed=1, sweeps=2048) for steps in (2, 3, 4)]
    (limit, _, (bars,)) = fb.plot.steps(runs, Figure().add_subplot()).containers[-1]
    error = np.ptp(bars.get_segments()[0][:, 1]) / 2
    assert abs(limit.get_ydata()[0] - fb.thermo(fb.System(3), 1).energy) < 4 * error < 0.1


def test_the_picture_against_temperature():
    answers = [fb.solve(fb.System(1), tau) for tau in (1, 4)]
    drawn = fb.plot.temperature(answers, Figure().add_subplot()).containers[0][0].get_xydata()
    assert drawn == pytest.approx(np.array([[1, 1 / np.tanh(0.5)], [0.25, 1 / np.tanh(2)]]))
