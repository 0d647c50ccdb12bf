"""The sampler and `solve` in any confinement."""

from dataclasses import replace
from itertools import combinations
from math import hypot, inf

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from diffusion import first_trial, with_random_collective, with_slater
from references import label, table

import fermibeads as fb
from fermibeads.mc.backend import on_this_machine
from fermibeads.mc.backend.arrays import float64
from fermibeads.mc.dmc.diffusion import diffuse
from fermibeads.mc.dmc.tuning import Tuning, tune_round
from fermibeads.mc.dmc.walk import WalkPlan
from fermibeads.mc.hamiltonian.trap import Confined, Interpolated
from fermibeads.mc.pimc.plan import make_plan
from fermibeads.mc.pimc.run import Run, series_of
from fermibeads.methods.crosscheck import agrees, compared, exact_means
from fermibeads.model.oscillator import OneBody
from fermibeads.model.potential_files import confinements_from
from fermibeads.model.units import Units
from fermibeads.numeric.diagonalisation.first_order import expansion

pytestmark = pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")


def kinked(r):
    return ((abs(r[0]) - 1) ** 2 + r[1] ** 2) / 2


def dot(row):
    name = row["confinement"]
    if name.startswith("frequencies"):
        trap = {"frequencies": (1, 1.5)}
    else:
        trap = {"confinement": kinked if "|" in name else confinements_from(name, Units())[0]}
    force = fb.Coulomb(float(row["strength"]))
    return fb.System(int(row["up"]), int(row["down"]), 2, force, field=float(row["field"]), **trap)


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    "words",
    [
        "--up 2 --down 1 --confinement double-well:a=1.5,tilt=0.3 --tau 1 --propagator bb3",
        "-n 3 --confinement ring:height=3,width=0.7 --tau 3 --propagator takahashi-imada --steps 6",
        "-n 2 --confinement double-well:a=1.5,tilt=0.5 --tau 3 --field 0.6 --steps 5",
        "-n 1 --confinement double-well:a=1 --tau 3 --field 1 --steps 1",
        "-n 2 --dim 3 --confinement double-well:a=2 --tau 2 --propagator exact --steps 3",
        "-n 3 --dim 1 --confinement double-well:a=9,tilt=0.03 --tau 1.5 --steps 4",
    ],
)
def test_the_sampler_agrees_with_the_exact_side(words, cli):
    """In the last, the barrier is 15 k T high."""
    result = cli(f"check {words} --seed 1 --sweeps 600 --format json")
    assert result.code == 0, result.out
    assert "cross" not in result.err


@pytest.mark.long_after(1)
@pytest.mark.parametrize(("tau", "field", "gain"), [(0.3, 0, 2), (1, 1, 1)])
def test_the_control_variates_by_axis_help_and_bring_no_bias(tau, field, gain):
    """They gain most when it is hot, where the exact side takes no field."""
    system = fb.System(2, field=field, confinement=fb.DoubleWell(1.5, 0.3))
    run = fb.sample(system, tau, "exact", steps=3, seed=1, sweeps=512)
    others = run.trace.rearranged(range(len(run.trace.products) - 3))
    assert run.thermodynamic.error**2 < series_of(others, "thermodynamic").error ** 2 / gain
    exact = exact_means(run.plan)["thermodynamic"]
    assert abs(run.thermodynamic.mean - exact) < 4 * run.thermodynamic.error


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_derivatives_of_a_table_are_those_of_automatic_differentiation(dim):
    """Up to the third, on the table and beyond it, and in a plane less the quadratic part."""
    rng, axes = np.random.default_rng(dim), [np.linspace(-3, 4, 9 + d) for d in range(dim)]
    spline = fb.Tabulated(axes, rng.random([len(x) for x in axes])).spline
    given = {"confinement": fb.Tabulated.of(spline, 0.3), "centre": rng.random(dim)}
    given["is_rest"] = dim == 2
    x, step = rng.uniform(-4, 5, (dim, 2, 16)), rng.normal(size=(dim, 2, 16))
    with float64():
        ours, plain = (
            jax.jit(lambda trap: jax.jvp(trap.on_bead, [x], [step]))(kind(None, **given))
            for kind in (Interpolated, Confined)
        )
    for pair in zip(*map(jax.tree.leaves, (ours, plain)), strict=True):
        np.testing.assert_allclose(*pair, atol=1e-11)


@pytest.mark.long
def test_chains_that_do_not_cross_say_so():
    system = fb.System(1, 1, 2, fb.Coulomb(100), confinement=fb.DoubleWell(9))
    run = fb.sample(system, 8, "pa", steps=8, seed=1, sweeps=128)
    assert any("hardly cross" in text for text in run.warnings)


@pytest.mark.long
def test_the_edge_of_a_table_is_noticed():
    x = np.linspace(-3, 3, 21)
    system = fb.System(3, confinement=fb.Tabulated([x, x], np.add.outer(x**2, x**2) / 2))
    assert "edge of the table" in " ".join(fb.sample(system, 1, steps=2, sweeps=128).warnings)


@pytest.mark.long
def test_a_function_must_be_given_again(tmp_path):
    system = fb.System(2, confinement=kinked)
    fb.save(run := fb.sample(system, 2, steps=4, seed=1, sweeps=128), path := tmp_path / "run.nc")
    assert any("kink" in text for text in run.warnings)
    with pytest.raises(fb.InputError, match="confinement=function"):
        fb.resume(path, sweeps=512)
    with pytest.raises(fb.InputError, match="not the function"):
        fb.resume(path, sweeps=512, confinement=lambda r: r @ r)
    found = fb.resume(path, sweeps=512, confinement=kinked)[0].thermodynamic
    exact = fb.energy(system, 2, "pa", steps=4, estimator="thermodynamic")
    assert abs(found.mean - exact) < 4 * found.error


@pytest.mark.long
def test_harmonic_pairs_in_a_function_are_extrapolated_to_their_closed_form():
    force = fb.Harmonic(strength=0.2)
    system = fb.System(2, 1, 2, force, confinement=lambda r: (r[0] - 9) ** 2 / 2 + 2 * r[1] ** 2)
    answer = fb.solve(system, 1.5, target_error=0.02, seed=1)
    exact = fb.thermo(same := fb.System(2, 1, 2, force, frequencies=(1, 2)), 1.5).energy
    assert abs(answer.energy.mean - exact) < 3.5 * answer.energy.error
    part = answer.density_map["up"]
    points = np.stack(np.meshgrid(part.r[0, 24:40:3] - 9, part.r[1, 28:36:2], indexing="ij"), -1)
    off = part.mean[24:40:3, 28:36:2] - fb.density(same, 1.5, at=points)["up"]
    assert (abs(off) < 5 * part.error[24:40:3, 28:36:2] + 0.003).all()


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    "system",
    [
        fb.System(2, 1, 2, fb.Coulomb(2), field=0.7, confinement=fb.DoubleWell(1.5, 0.3)),
        fb.System(2, 0, 2, fb.Coulomb(2), confinement=fb.Ring(3, 0.7)),
        fb.System(1, 1, 3, fb.Coulomb(1), confinement=lambda r: jnp.sum(r**2 + r**4 / 9)),
    ],
    ids=["field", "ring", "3D"],
)
def test_the_local_energy_is_that_of_finite_differences(system):
    rng, h, f = np.random.default_rng(1), 1e-4, OneBody.of(system).frequency
    trial = first_trial(system, 0, fb.Dressing(1), rng)
    cloud = rng.standard_normal((system.dim, system.n, 64))
    trial = with_slater(trial, backflow=0.03 * rng.standard_normal(15))
    trial = with_random_collective(trial, cloud, 0.03, rng)
    x = rng.standard_normal((system.dim, system.n))
    moves = h * np.eye(x.size).reshape(-1, *x.shape)
    xs = np.resize([x, *(x + moves), *(x - moves)], (16, *x.shape)).transpose(1, 2, 0)
    found = diffuse(trial.wave(system), xs * f**0.5, 0.1, 0, False, rng, 0).end
    psi = found.sign * np.exp(found.log)
    ahead, behind = (psi[1 : 1 + 2 * x.size] / psi[0]).reshape(2, *x.shape)
    slope, field = (ahead - behind) / (2 * h), float(system.field)
    energy = -(ahead + behind - 2).sum() / (2 * h * h)
    energy += system.confinement.values(x + system.landscape.centre[:, None]).sum()
    energy += field**2 / 8 * (x[:2] ** 2).sum() + 0.5j * field * (x[0] @ slope[1] - x[1] @ slope[0])
    energy += system.interaction.strength * sum(
        1 / np.linalg.norm(a - b) for a, b in combinations(x.T, 2)
    )
    assert f * found.energy[0] == pytest.approx(energy, rel=1e-5)


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(
            row, id=label(row), marks=pytest.mark.long if i in (11, 20) else pytest.mark.validation
        )
        for i, row in enumerate(table("wells"))
    ],
)
def test_reference_energies(row, tmp_path):
    tau, exact = float(row["tau"]), float(row["energy"])
    cold = {"target_error": 5e-4, "method": "diffusion", "spin": int(row["up"]) - 1}
    answer = fb.solve(dot(row), tau, seed=1, **cold if tau == inf else {"target_error": 0.01})
    error = hypot(answer.energy.error, float(row["error"]))
    allowed = 5e-4 * exact if answer.row()["method"] == "fixed-phase" else 0
    assert -3.5 * error < answer.energy.mean - exact < 3.5 * error + allowed
    if "|" not in row["confinement"]:
        fb.save(answer, tmp_path / "run.nc")
        (later,) = fb.resume(tmp_path / "run.nc", seconds=answer.sampling_seconds + 2)
        assert abs(later.energy.mean - answer.energy.mean) < 3 * error
        part = later.density_map["up"]
        total = part.mean.sum() * np.diff(part.edges)[:, 0].prod()
        assert total == pytest.approx(int(row["up"]), rel=0.01)


@pytest.mark.validation
def test_distant_wells_hold_one_electron_each():
    """Their repulsion is that of two points, with the quadrupole's correction below 0.001."""
    well = fb.DoubleWell(9, 0.01)
    found = fb.solve(fb.System(1, 1, 2, fb.Coulomb(2), confinement=well), inf, target_error=3e-4)
    free = fb.thermo(fb.System(2, confinement=well), 1e4).energy
    assert found.energy.mean == pytest.approx(free + 2 / 18, abs=2e-3)


def tuned_wave(system, rounds):
    plan = WalkPlan(system, 1, 2, parity := system.up - 1)
    tuning = Tuning.first(plan, expansion(system, parity), fb.Dressed())
    for _ in range(rounds):
        tuning, _ = tune_round(plan, tuning, on_this_machine)
    return tuning.trial.wave(system), tuning.x[0]


@pytest.mark.long
def test_two_rounds_tune_amplitudes_that_the_jastrow_factor_can_mimic():
    """An eigenstate's local energy has no spread. Tuned apart, they leave 3% of the energy."""
    wave, x = tuned_wave(
        fb.System(1, 1, 2, fb.Coulomb(2), field=1, confinement=fb.DoubleWell(1)), 2
    )
    energies = diffuse(wave, x, 0.1, 16, False, np.random.default_rng(1), 0).energies
    assert np.ptp(np.quantile(energies, [0.16, 0.84])) / 2 < 0.015 * energies.mean()


@pytest.mark.long
def test_tuned_backflow_gives_a_close_pair_no_false_node():
    """The triplet's node is x_1 = x_2, so psi keeps its sign as the two approach along x."""
    wave, x = tuned_wave(fb.System(2, 0, 2, fb.Coulomb(2), confinement=fb.DoubleWell(1)), 3)
    x = np.zeros_like(x)
    x[0] = np.outer([1, -1], np.geomspace(1e-3, 1, x.shape[-1]))
    assert len(set(diffuse(wave, x, 1, 0, False, np.random.default_rng(1), 0).end.sign)) == 1


def gaussian(r):
    return r @ r / 2 - 8 * jnp.exp(-(r @ r) / 2)


def coarse():
    """That well, on a grid as coarse as it is wide."""
    x = np.arange(-9, 9) + 0.5
    return fb.Tabulated([x], x**2 / 2 - 8 * np.exp(-(x**2) / 2))


def test_a_run_has_the_error_of_the_spacing_and_stops_at_it(tmp_path):
    system = fb.System(2, dim=1, confinement=coarse())
    run = fb.sample(system, 2, "bb3", steps=8, seed=1, target_error=1e-5)
    truth = fb.energy(replace(system, confinement=gaussian), 2, "bb3", steps=8)
    assert run.row()["spacing_error"] == pytest.approx(fb.thermo(system, 2).error, rel=0.1)
    assert run.hamiltonian.error / 4 < abs(run.hamiltonian.mean - truth) < run.hamiltonian.error
    assert run.sweeps < 1000
    assert "spacing of the table" in run.warnings[-1]
    fb.save(run, tmp_path / "run.nc")
    (later,) = fb.resume(tmp_path / "run.nc", sweeps=run.sweeps + 64)
    assert later.row()["confinement"] == run.row()["confinement"]
    assert later.hamiltonian.error == pytest.approx(run.hamiltonian.error, rel=0.1)


def test_a_check_is_not_blunted_by_the_spacing():
    system = fb.System(2, dim=1, confinement=coarse())
    run = Run(make_plan(system, 2, "bb3", steps=8, seed=1, sweeps=128))
    assert agrees(row := compared(run, exact := exact_means(run.plan)))
    assert not agrees(compared(run, {k: x + row["spacing_error"] for k, x in exact.items()}))


@pytest.mark.long
def test_a_solution_and_its_free_energy_have_the_error_of_the_spacing():
    """With so weak a force, the exact values without it are the truth."""

    def rippled(r):
        return r[0] ** 2 / 2 + 0.3 * jnp.cos(2 * r[0])

    x = np.arange(-24, 24) + 0.5
    well = fb.Tabulated([x], x**2 / 2 + 0.3 * np.cos(2 * x))
    system = fb.System(2, 0, 1, fb.Harmonic(strength=1e-6), confinement=well)
    answer = fb.solve(system, 1, target_error=1e-5, seed=1, thermodynamics=True)
    truth = fb.thermo(fb.System(2, dim=1, confinement=rippled), 1)
    for name in "energy", "free_energy", "entropy", "heat_capacity":
        found = getattr(answer, name)
        assert abs(found.mean - getattr(truth, name)) < 2 * found.error
    spacing = fb.thermo(replace(system, interaction=None), 1).error
    assert 0.9 * spacing < answer.free_energy.error < 1.5 * spacing
    assert "spacing of the table" in answer.warnings[-1]


@pytest.mark.long
@pytest.mark.parametrize("method", [None, "diffusion"])
def test_a_ground_state_has_the_error_of_the_spacing(method):
    row = next(r for r in table("wells") if r["confinement"] == "double-well:a=1.5")
    axes = [np.arange(-7.0, 8)] * 2
    well = fb.Tabulated(axes, fb.DoubleWell(1.5)(np.array(np.meshgrid(*axes, indexing="ij"))))
    answer = fb.solve(
        replace(dot(row), confinement=well), inf, target_error=1e-6, seed=1, method=method
    )
    off = abs(answer.energy.mean - float(row["energy"]))
    assert answer.row()["spacing_error"] / 4 < off < 2 * answer.energy.error
    assert "spacing of the table" in answer.warnings[-1]
