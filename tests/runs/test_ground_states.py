"""Ground states go through files, studies and pictures, and make an addition spectrum."""

from math import inf
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import fermibeads as fb
from fermibeads.addition import spectrum_of, spins_to_try
from fermibeads.mc import checkpoints, unsolved
from fermibeads.propagator_files import propagator_toml
from fermibeads.runs import netcdf
from fermibeads.solving import goal_for

pytestmark = pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")
PAIR = fb.System(1, 1, 2, fb.Coulomb(trap=1))
LINE = "solve --up 1 --down 1 --interaction coulomb:trap=1 --tau inf --target-error 3e-4"


def is_right(row):
    return abs(row["energy"] - 3) < 4 * row["energy_error"] <= 4 * 3e-4


def test_a_ground_state_from_a_tuned_file_is_saved_shown_and_drawn(cli):
    start = fb.Dressed(outer=fb.Dressing(0.9), tau=50)
    Path("dot.toml").write_text(propagator_toml(start, {}))
    said = cli(f"{LINE} --start dot.toml --seed 1 --output run.nc --format json")
    (row,) = said.rows()
    assert is_right(row)
    assert (row["tau"], row["upper_bound"], row["spin"]) == ("inf", True, 0)
    assert row["variational_hartree"] == pytest.approx(3, abs=2e-3)
    assert "upper bound" in said.err
    assert cli("show run.nc --only tau=inf --format json").rows() == [row]
    assert ",inf," in cli("show run.nc --format csv").out
    assert netcdf.read_runs("run.nc")[0].plan.propagator == start
    assert fb.load("run.nc")[0].variational.mean == row["variational"]
    for kind in "steps", "density", "temperature":
        assert cli(f"plot run.nc --kind {kind} --output {kind}.png").code == 0


@pytest.mark.long
def test_it_continues_from_a_file_at_any_stage():
    """Each checkpoint goes through a file, and what follows is what would have followed."""
    state = unsolved(goal_for(PAIR, inf, target_error=3e-4, seed=1))
    while not state.finished:
        fb.save(state, "run.nc", overwrite=True)
        (stored,) = netcdf.read_runs("run.nc")
        assert repr(stored.row()) == repr(state.row())
        if state.runs:
            ours, theirs = (s.runs[-1].advances(s.runs[-1].sweeps + 16)[0] for s in (state, stored))
            assert np.array_equal(ours(lambda: None).trace.sums, theirs(lambda: None).trace.sums)
        state = next(checkpoints(stored))
    assert is_right(state.row())


@pytest.mark.parametrize("tau", ["inf", '"inf"', '[" Infinity "]'])
def test_a_study_takes_zero_temperature(tau):
    Path("s.toml").write_text(f'n = [2, 3]\ntau = {tau}\nmethod = "solve"\n')
    assert [result.energy.mean for result in fb.study("s.toml").where(tau=inf)] == [3, 5]
    Path("s.toml").write_text(f"n = 2\ntau = {tau}\n")
    with pytest.raises(fb.InputError, match='needs method = "solve"'):
        fb.study("s.toml")


def test_free_electrons_have_a_peak_at_each_closed_shell_and_no_hunds_rule(cli):
    said = cli("addition --electrons 13 --interaction none --output scan.nc --format json")
    rows = said.rows()
    assert [row["addition"] for row in rows] == [0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 0, 1, None]
    assert [row["n"] for row in rows if row["warnings"]] == [4, 8, 9, 10]
    assert "n = 4: The spins 0 and 1 cannot be told apart." in said.err
    assert cli("show scan.nc --addition --format json").rows() == rows
    assert cli("plot scan.nc --output scan.png").code == 0
    ax = fb.plot.addition(fb.load("scan.nc"), Figure().add_subplot())
    assert list(ax.lines[0].get_ydata()) == [row["addition"] for row in rows[:-1]]


def test_the_spins_that_are_tried():
    assert spins_to_try(1, 2, 1) == [(1, 0)]
    assert spins_to_try(6, 2, 1) == [(3, 3), (4, 2)]
    assert spins_to_try(9, 2, 1) == [(5, 4), (6, 3), (7, 2)]
    assert spins_to_try(5, 3, 0) == [(3, 2), (4, 1)]


def test_the_spectrum_takes_the_least_energy_and_says_what_it_cannot_know():
    def row(up, down, energy, gain=0.0):
        place = {"up": up, "down": down, "dim": 2, "interaction": "coulomb:trap=0.5", "tau": inf}
        found = {"energy": energy, "energy_error": 0.01, "variational": energy + gain}
        return place | found | {"upper_bound": True, "warnings": []}

    rows = [row(2, 1, 8), row(3, 0, 8.1, 0.1), row(2, 2, 13.2), row(3, 1, 13), row(3, 2, 20)]
    three, four, five = spectrum_of(rows)
    assert (four["spin"], four["next_spin"], four["addition_hartree"]) == (1, 0, 1)
    assert four["addition_error"] == pytest.approx(0.01 * 6**0.5)
    assert three["warnings"] == ["The spins 1/2 and 3/2 cannot be told apart."]
    assert four["warnings"] == ["Spin 2 was not solved, and may lie lower."]
    assert np.isnan([three["addition"], five["addition"]]).all()
    with pytest.raises(fb.InputError, match="of one dot"):
        spectrum_of([*rows, rows[0] | {"dim": 3}])
    with pytest.raises(fb.InputError, match="tau = inf"):
        fb.addition_spectrum(fb.solve(fb.System(2), 1))


def test_a_picture_takes_a_generator_of_runs(three):
    ax = fb.plot.energy((three(tau, 64) for tau in (3, 4)), Figure().add_subplot())
    assert list(ax.containers[0][0].get_xdata()) == [3, 4]
