"""Whole runs against exact values and against other programs."""

from dataclasses import replace
from itertools import pairwise
from math import pi

import jax.numpy as jnp
import numpy as np
import pytest
from references import label, table
from scipy.integrate import quad
from two_body import two_body_energy

import fermibeads as fb
from fermibeads.model.parsing import parse_interaction

slow = pytest.mark.validation


def rows(name, quick):
    return [pytest.param(r, id=label(r), marks=() if quick(r) else slow) for r in table(name)]


def plain(run):
    return replace(run, plan=replace(run.plan, control_variates=False))


def agrees(estimate, value, error=0):
    return abs(estimate.mean - float(value)) <= 4 * np.hypot(estimate.error, float(error))


def sampled(row, interaction, **options):
    system = fb.System(int(row["up"]), int(row["down"]), int(row["dim"]), interaction)
    return fb.sample(
        system, float(row["tau"]), row["propagator"], steps=int(row["steps"]), seed=1, **options
    )


@pytest.mark.parametrize("row", rows("discrete", lambda row: row["propagator"] == "pa"))
@pytest.mark.long_after(2)
def test_exact_discrete_energies(row):
    frequency = float(row["frequency"])
    sweeps = 160 if row["up"] in ("10", "28") else 640 if row["propagator"] == "pa" else 2048
    run = sampled(row, None if frequency == 1 else fb.Harmonic(frequency=frequency), sweeps=sweeps)
    assert run.warnings == []
    for name in ("hamiltonian", "thermodynamic"):
        for estimate in getattr(run, name), getattr(plain(run), name):
            assert agrees(estimate, row[name])
            assert estimate.error < 0.004 * float(row[name])
    if float(row["tau"]) >= 20:
        assert run.row()["determinant"] == "stable"
    if float(row["tau"]) == 100:  # a closed shell
        assert run.sign.mean > 0.999


@pytest.mark.parametrize("row", rows("sampled", lambda row: row["up"] == "3"))
@pytest.mark.long
def test_coulomb_and_dipolar_energies_of_the_baseline(row):
    run = sampled(
        row,
        parse_interaction(f"{row['interaction']}:strength={row['strength']}"),
        sweeps=512 if row["up"] == "55" else 2048,
    )
    assert run.warnings == []
    for own in run, plain(run):
        assert agrees(own.hamiltonian, row["hamiltonian"], row["hamiltonian_error"])
    assert run.hamiltonian.error < plain(run).hamiltonian.error
    assert agrees(run.sign, row["sign"], row["sign_error"])


@slow
@pytest.mark.parametrize(
    "row", [r for r in table("published") if r["source"] == "dornheim"], ids=label
)
def test_published_finite_temperature_energies(row):
    """One and two steps of a fourth-order propagator agree, so the steps are converged."""
    interaction = fb.Coulomb(float(row["strength"]))
    runs = [
        sampled(row | {"propagator": "bb3", "steps": steps}, interaction, sweeps=6000)
        for steps in (1, 2)
    ]
    assert agrees(runs[0].thermodynamic, runs[1].thermodynamic.mean, runs[1].thermodynamic.error)
    for run in runs:
        assert agrees(run.thermodynamic, row["energy"], row["error"])
        assert run.thermodynamic.error < 0.01 * float(row["energy"])


@pytest.mark.parametrize(
    ("frequency", "tau"), [(0.5, 2), (1.5, 1), pytest.param(2, 30, marks=slow)]
)
@pytest.mark.long
def test_the_exact_propagator_with_harmonic_pairs(frequency, tau):
    system = fb.System(2, 2, 4, fb.Harmonic(frequency=frequency))
    run = fb.sample(system, tau, fb.exact(), steps=3, seed=1, sweeps=512)
    for own in run, plain(run):
        assert agrees(own.hamiltonian, fb.thermo(system, tau).energy)
        assert agrees(own.thermodynamic, fb.thermo(system, tau).energy)
        assert agrees(own.kinetic, fb.thermo(system, tau).energy / 2)  # the virial theorem
        assert agrees(own.potential, fb.thermo(system, tau).energy / 2)


@pytest.mark.long
def test_a_users_own_potential_against_quadrature():
    def bump(r, exp=jnp.exp):
        return 3 * exp(-(r**2))

    exact = two_body_energy(
        lambda r: bump(r, np.exp), lambda r: -2 * r * bump(r, np.exp), 2, 4, False
    )
    run = fb.sample(fb.System(1, 1, 2, fb.PairPotential(bump)), 2, steps=4, seed=1)
    assert agrees(run.hamiltonian, exact)
    assert run.hamiltonian.error < 0.002


def test_the_quadrature_itself():
    exact = next(r for r in table("discrete") if (r["up"], r["steps"]) == ("2", "2"))
    found = two_body_energy(lambda r: 0 * r, lambda r: 0 * r, 3, 2, polarised=True)
    assert found == pytest.approx(float(exact["hamiltonian"]), rel=1e-9)


@pytest.mark.parametrize(
    ("system", "tau", "steps"), [(fb.System(5, dim=1), 4, 8), (fb.System(2), 3, 2)]
)
def test_no_sign_problem_in_one_dimension_or_for_two_beads(system, tau, steps):
    sign = fb.sample(system, tau, steps=steps, seed=1, sweeps=256).sign
    assert (sign.mean, sign.error) == (1, 0)


@pytest.mark.parametrize(
    ("beads", "sign"),
    [pytest.param(3, 0.9026, marks=slow), pytest.param(4, 0.7426, marks=slow), (8, 0.2895)],
)
@pytest.mark.long
def test_two_fermion_sign_at_large_tau(beads, sign):
    run = fb.sample(fb.System(2), 200 * beads, steps=beads, seed=1, sweeps=2048)
    assert agrees(run.sign, sign, 0.00005)
    assert run.sign.error < 0.002


@pytest.mark.long
def test_density_and_pair_distribution_of_free_fermions():
    """Two up and one down, on eight beads with a sign, against Mehler's kernel."""
    tau = 1.5
    run = fb.sample(fb.System(2, 1), tau, fb.exact(), steps=8, seed=1, sweeps=2048)

    def diagonal(r, t):  # <r| exp(-t H) |r> of one particle, times the ring's length
        return r / np.sinh(t) * np.exp(-(r**2) * np.tanh(t / 2))

    def exchanged(r, t):  # <r| exp(-t H) |-r>, likewise
        return r / np.sinh(t) * np.exp(-(r**2) / np.tanh(t / 2))

    z1 = quad(diagonal, 0, 30, (tau,))[0]
    cases = [
        (run.density["down"], 1, lambda r: diagonal(r, tau)),
        (run.density["up"], 2, lambda r: z1 * diagonal(r, tau) - diagonal(r, 2 * tau)),
        (
            run.pair_distribution["up-up"],
            1,
            lambda r: diagonal(r / 2**0.5, tau) - exchanged(r / 2**0.5, tau),
        ),
    ]
    assert run.sign.mean < 0.9
    assert list(run.pair_distribution) == ["up-up", "up-down"]
    for number, (found, count, shape) in enumerate(cases):
        edges = found.edges
        shares = np.array([quad(shape, a, b)[0] for a, b in pairwise(edges)])
        size = np.diff(edges if number == 2 else pi * edges**2)
        exact = count * shares / quad(shape, 0, 30)[0] / size
        filled = shares > 0.002 * shares.sum()
        deviations = (found.mean - exact)[filled] / found.error[filled]
        assert filled.sum() > 20
        assert np.abs(deviations).max() < 4.5
        assert 0.4 < np.mean(deviations**2) < 1.9
    between = run.pair_distribution["up-down"]
    assert between.mean @ np.diff(between.edges) == pytest.approx(2)
