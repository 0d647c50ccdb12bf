"""With neither a propagator nor steps, the sampler chooses a pair with a small step error."""

from pathlib import Path

import numpy as np
import pytest
from two_body import thermal_energy

import fermibeads as fb
from fermibeads.mc import make_plan
from fermibeads.methods.crosscheck import exact_means
from fermibeads.runs.grids import points_of
from fermibeads.runs.study_files import read_study

pytestmark = pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")
THREE, DOT = fb.System(3), fb.System(1, 1, 2, fb.Coulomb(1))


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_three_free_fermions_get_their_true_energy_and_the_pair_is_printed(cli):
    printed = cli("sample -n 3 --tau 4 --seed 1 --sweeps 200 --output run.nc")
    assert "propagator = exact, steps = 1" in printed.out
    (run,) = fb.load("run.nc")
    for estimate in run.hamiltonian, run.thermodynamic:
        assert abs(estimate.mean - fb.thermo(THREE, 4).energy) < 4 * estimate.error < 0.02
    assert (run.sign.mean, printed.err) == (1, "")
    assert fb.sample(THREE, 4, seed=1, sweeps=200).hamiltonian == run.hamiltonian


@pytest.mark.long
@pytest.mark.parametrize(
    ("system", "tau", "truth"),
    [
        (DOT, 4, lambda: thermal_energy(np.reciprocal, 4, 2, polarised=False)),
        # These two are by diagonalisation, from tests/reference.
        (fb.System(2, 0, 2, fb.Coulomb(2), field=1), 3, lambda: 4.308133),
        (fb.System(1, 1, 2, fb.Coulomb(2), confinement=fb.DoubleWell(1)), 2, lambda: 3.71747),
    ],
)
def test_the_step_error_is_below_half_a_percent(system, tau, truth):
    exact = truth()
    found = fb.sample(system, tau, seed=1).thermodynamic
    assert abs(found.mean - exact) < 0.005 * exact
    assert found.error < 0.002 * exact


@pytest.mark.parametrize("well", [fb.DoubleWell(1, 0.3), fb.DoubleWell(3), fb.Ring(3, 0.7)])
def test_in_a_confinement_both_energies_are_as_close(well):
    plan = make_plan(system := fb.System(2, dim=1, confinement=well), 4)
    truth = fb.thermo(system, 4).energy
    assert list(exact_means(plan).values()) == pytest.approx([truth] * 2, rel=0.005)


@pytest.mark.parametrize(
    ("system", "given", "pair"),
    [
        (THREE, {"steps": 4}, ("pa", 4)),
        (THREE, {"steps": 1}, ("pa", 1)),
        (THREE, {"propagator": "pa"}, ("pa", 1)),
        (fb.System(3, field=1), {"steps": 4}, ("exact", 4)),
        (DOT, {"propagator": "vb2"}, ("vb2", 1)),
        (DOT, {}, ("matched", 8)),
        (fb.System(1, 0, 2, fb.Coulomb(1)), {}, ("exact", 1)),
        (fb.System(1, 1, 1, fb.Coulomb(1)), {"steps": 2}, ("pa", 2)),
    ],
)
def test_either_alone_keeps_its_meaning_in_a_run_a_grid_and_a_study(system, given, pair):
    force = "coulomb:strength=1" if system.interaction else "none"
    keys = {"up": system.up, "down": system.down, "dim": system.dim, "field": int(system.field)}
    keys |= {"interaction": force, "tau": 4, **given}
    Path("a.toml").write_text("\n".join(f"{key} = {value!r}" for key, value in keys.items()))
    points = points_of(fb.Grid(system, 4, **given)) + points_of(read_study(Path("a.toml")))
    for point in make_plan(system, 4, **given), *points:
        assert (point.propagator.name, point.steps) == pair


def test_the_edges_of_what_has_a_default():
    assert make_plan(THREE, 250).steps == 3
    assert make_plan(DOT, 1e-3).steps == 2
    for system, tau in (DOT, 1e4), (THREE, 1e9):
        with pytest.raises(fb.InputError, match="over 4096 beads"):
            make_plan(system, tau)
    assert make_plan(fb.System(1, 1, 1, fb.Coulomb(1)), 4).propagator == fb.matched()


@pytest.mark.long
def test_the_table_of_a_coulomb_dot_has_no_energy_that_is_far_from_the_truth(cli):
    """The Hamiltonian energy of the matched propagator is not that of the temperature."""
    said = cli("sample --up 1 --down 1 --interaction coulomb:strength=2 --tau 2 --seed 1")
    assert ("thermodynamic" in said.out, "hamiltonian" in said.out) == (True, False)
    assert "4.40" in said.out or "4.39" in said.out  # diagonalisation gives 4.4017
