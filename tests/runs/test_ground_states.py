"""Ground states go through files, studies and pictures, and make an addition spectrum."""

from math import inf
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import fermibeads as fb
from fermibeads.methods.solving import unsolved
from fermibeads.runs import netcdf
from fermibeads.runs.addition import spectrum_of
from fermibeads.runs.gaps import gaps_of
from fermibeads.support.propagator_files import propagator_toml

pytestmark = pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")
PAIR = fb.System(1, 1, 2, fb.Coulomb(trap=1))
LINE = "solve --up 1 --down 1 --interaction coulomb:trap=1 --tau inf --target-error 3e-4"
LINE += " --method diffusion"
UNSOLVED = "was not solved, and may be the lowest."


def is_right(row):
    return abs(row["energy"] - 3) < 4 * row["energy_error"] <= 4 * 3e-4


@pytest.mark.long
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
    assert netcdf.read_runs("run.nc")[0].plan.start == start
    assert fb.load("run.nc")[0].variational.mean == row["variational"]
    for kind in "steps", "density", "temperature":
        assert cli(f"plot run.nc --kind {kind} --output {kind}.png").code == 0


@pytest.mark.long
@pytest.mark.parametrize("backflow", [None, False])
def test_it_continues_from_a_file_at_any_stage(backflow):
    """Each checkpoint goes through a file, and what follows is what would have followed."""
    options = {"ground_method": "diffusion", "backflow": backflow}
    state = unsolved(PAIR, inf, target_error=3e-4, seed=1, **options)
    while not state.finished:
        fb.save(state, "run.nc", overwrite=True)
        (stored,) = netcdf.read_runs("run.nc")
        assert repr(stored.row()) == repr(state.row())
        if state.runs and state.runs[0].runs:
            walks = (s.runs[0].runs[-1] for s in (state, stored))
            ours, theirs = (walk.advances(walk.sweeps + 16)[0] for walk in walks)
            assert np.array_equal(ours().trace.sums, theirs().trace.sums)
        state = stored.advanced()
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


def row(up, down, energy, gain=0.0, error=0.01):
    place = {"up": up, "down": down, "dim": 2, "interaction": "coulomb:trap=0.5", "tau": inf}
    found = {"energy": energy, "energy_error": error, "variational": energy + gain}
    return (
        place
        | found
        | {"upper_bound": True, "spin": (up - down) / 2, "method": "fixed-node", "warnings": []}
    )


def test_the_spectrum_takes_the_least_energy_and_allows_for_the_nodes():
    rows = [row(2, 1, 8), row(3, 0, 8.1, 0.1), row(2, 2, 13.2), row(3, 1, 13, 0.02), row(4, 0, 14)]
    three, four, five = spectrum_of([*rows, row(3, 2, 20), row(4, 1, 21)])
    assert (four["spin"], four["next_spin"], four["addition_hartree"]) == (1, 0, 1)
    assert four["addition_error"] == pytest.approx(np.hypot(0.01 * 6**0.5, 2 * 0.02))
    assert five["chemical_potential_error"] == pytest.approx(np.hypot(0.01 * 2**0.5, 0.02))
    assert three["spin_gap_error"] == pytest.approx(np.hypot(0.01 * 2**0.5, 0.1))
    assert three["warnings"] == ["The spins 1/2 and 3/2 cannot be told apart."]
    assert four["warnings"] == []
    assert np.isnan([three["addition"], five["addition"]]).all()
    for other in {"dim": 3}, {"statistics": "bose"}:
        with pytest.raises(fb.InputError, match=f"of one dot.*--only {next(iter(other))}="):
            spectrum_of([*rows, rows[0] | other])
    with pytest.raises(fb.InputError, match="tau = inf"):
        fb.addition_spectrum(fb.solve(fb.System(2), 1))


@pytest.mark.parametrize(
    ("energies", "missing"),
    [([10, 10.3], None), ([10], 1), ([10, np.nan, 11], 1), ([None, 10, 11], 0), ([10, 9], 2)],
)
def test_results_that_lack_a_spin_which_may_be_lowest_name_no_state(energies, missing):
    (found,) = spectrum_of([row(4 + k, 4 - k, e) for k, e in enumerate(energies) if e is not None])
    assert found["warnings"] == ([] if missing is None else [f"Spin {missing} {UNSOLVED}"])
    assert list(np.isnan([found["spin"], found["energy"]])) == [missing is not None] * 2


def test_an_addition_energy_is_left_out_beside_a_size_that_is_not_known(cli):
    """Without 2 + 1 it would be 2 at n = 2, where the shells give 1."""
    pairs = (1, 0), (1, 1), (2, 0), (3, 0)
    fb.save([fb.solve(fb.System(*pair), inf) for pair in pairs], "a.nc")
    one, two, three = cli("show a.nc --addition --format json").rows()
    assert (one["addition"], two["addition"]) == (0, None)
    assert three["warnings"] == [f"Spin 1/2 {UNSOLVED}"]


@pytest.mark.parametrize(
    ("poor", "rows_with_it"), [(2, [3, 4, 5]), (3, [4]), (4, [])], ids=["lowest", "next", "higher"]
)
def test_a_warning_reaches_only_the_rows_that_it_bears_on(poor, rows_with_it):
    four = {up: row(up, 4 - up, e) for up, e in {2: 12, 3: 13, 4: 15}.items()}
    four[poor]["warnings"] = ["Poor."]
    others = [row(n - n // 2 + k, n // 2 - k, n * n + k) for n in (2, 3, 5, 6) for k in (0, 1)]
    spectrum = spectrum_of([*others, *four.values()])
    assert [r["n"] for r in spectrum if "Poor." in " ".join(r["warnings"])] == rows_with_it


def test_a_gap_has_the_warnings_of_its_own_two_states():
    rows = [row(up, 2 - up, 2 + up) | {"field": field} for field in (1.0, 2.0) for up in (1, 2)]
    rows[-1]["warnings"] = ["Poor."]
    assert [gap["warnings"] for gap in gaps_of(rows)] == [[], ["For the triplet: Poor."]]


def test_the_gap_of_two_upper_bounds_allows_for_their_nodes():
    (gap,) = gaps_of([row(1, 1, 3, 0.001), row(2, 0, 4, 0.03)])
    assert gap["gap_error"] == pytest.approx(np.hypot(0.01 * 2**0.5, 0.03))
    (gap,) = gaps_of([row(1, 1, 3), row(2, 0, 4) | {"spin": np.nan}])
    assert np.isnan(gap["gap"])


@pytest.mark.validation
def test_five_electrons_in_a_weak_trap_are_polarised_next(cli):
    """Solved one by one, the spins 1/2, 5/2 and 3/2 have 54.2505(69), 54.2850(37), 54.3161(26)."""
    line = "addition --fewest 5 --electrons 5 --interaction coulomb:strength=12 --seed 1"
    (found,) = cli(f"{line} --target-error 0.003 --seconds 120 --format json").rows()
    assert (found["spin"], found["next_spin"]) == (0.5, 2.5)
    error = np.linalg.norm([found["spin_gap_error"], 0.0069, 0.0037])
    assert abs(found["spin_gap"] - (54.2850 - 54.2505)) < 3 * error


@pytest.mark.long
def test_exact_points_do_not_spoil_the_steps_of_a_scan(cli):
    fb.save([fb.solve(fb.System(1, 0, 2, PAIR.interaction), inf)], "one.nc")
    cli(f"{LINE.replace('3e-4', '1e-3')} --seed 1 --output two.nc")
    assert cli("plot one.nc two.nc --kind steps --output steps.png").code == 0
    ax = fb.plot.steps([*fb.load("one.nc"), *fb.load("two.nc")], Figure().add_subplot())
    assert ax.containers[0][0].get_xydata().tolist() == [[0, 1]]
    assert ax.containers[-1][0].get_ydata()[0] == pytest.approx(3, abs=4e-3)


def test_a_picture_takes_a_generator_of_runs(three):
    ax = fb.plot.energy((three(tau, 64) for tau in (3, 4)), Figure().add_subplot())
    assert list(ax.containers[0][0].get_xdata()) == [3, 4]
