"""Free energy, entropy, heat capacity and magnetisation of `solve`, against exact values."""

from dataclasses import replace
from functools import cache, partial
from math import exp, hypot, inf, isnan, pi
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
from calibration import calibrated, deviation_over_error
from references import table
from scipy.integrate import quad
from scipy.linalg import eigh_tridiagonal
from scipy.special import expit, logsumexp, softmax
from two_body import conditional_over_pixels, pairs_over_bins, thermal_functions

import fermibeads as fb
from fermibeads.mc.analysis import Extrapolation, Quadrature
from fermibeads.mc.pimc.run import series_of
from fermibeads.mc.solve.classical import classical_excess
from fermibeads.mc.solve.integral import Integral, Node

pytestmark = pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")
NAMES = "free_energy", "entropy", "heat_capacity"
PAIR = fb.System(1, 1, 2, fb.Coulomb(2))
IN_A_FIELD = next(row for row in table("field") if row["tau"] == "1.5")
THREE = next(row for row in table("thermodynamics") if (row["up"], row["down"]) == ("2", "1"))
NEAR = 0.2 * (np.arange(-7, 8, 2) / 8)  # the reach of the fixed point


def agrees(answer, values, most):
    for name, value, largest in zip(NAMES, values, most, strict=True):
        found = getattr(answer, name)
        assert abs(found.mean - value) < 4 * found.error < 4 * largest, name
    return True


@pytest.mark.parametrize("noise", [1e-3, 1e-6])
@pytest.mark.parametrize(
    ("up", "down", "strength", "tau"),
    [(1, 1, -0.2, 4), (3, 3, -0.06, 2), (3, 0, 0.3, 10), (4, 3, 0.1, 40), (2, 0, 5, 0.3)],
)
def test_the_integral_and_the_slope_of_a_known_curve_are_within_their_errors(
    up, down, strength, tau, noise
):
    taus = tau * np.exp(-np.array([0, 0.25, 0.7, 1.35, 2.15, 2.95, 3.75, -0.2]))
    a, b = (
        fb.thermo(fb.System(up, down, 2, force), taus.tolist(), digits=12)
        for force in (fb.Harmonic(strength=strength), None)
    )
    y, log_z, c = (np.array(vars(a)[k] - vars(b)[k], float) for k in ("energy", "log_z", NAMES[2]))
    errors = noise * np.array(a.energy, float)
    values = y + errors * np.random.default_rng(1).standard_normal(len(y))
    curve = Quadrature(taus, values, errors)
    for found, exact in (
        (curve.integral(taus[-2], tau), log_z[-2] - log_z[0]),
        (curve.slope(tau), -c[0] / tau),
    ):
        error = hypot(found.error, *(found.weights * errors))
        assert abs(found.weights @ values - exact) < 3 * error
        assert error < (0.02 + 20 * noise) * max(tau, 1) * abs(y[0])


def test_smoothing_does_not_bias_the_slope():
    taus, system = 4 * np.exp(-np.array([0, 0.25, 0.7, 1.35, 2.15, -0.2])), fb.System(2, 1)
    a, b = (
        fb.thermo(replace(system, interaction=force), taus.tolist())
        for force in (fb.Harmonic(strength=-0.1), None)
    )
    y, c = (np.array(vars(a)[k] - vars(b)[k], float) for k in ("energy", "heat_capacity"))
    errors, biases = np.full(len(y), 0.004), []
    for noise in errors * np.random.default_rng(1).standard_normal((40, len(y))):
        weights, error = Quadrature(taus, y + noise, errors).slope(4)
        biases.append((weights @ y + c[0] / 4) / hypot(error, *(weights * errors)))
    assert abs(np.mean(biases)) < 0.25


def condensing(n, dim, strength):
    """Bosons with harmonic pairs, their exact functions, and about where they condense."""
    system = fb.System(n, 0, dim, fb.Harmonic(strength=strength))
    return system, 1, functions_of(system, 1), n ** (-1 / dim)


def evaporating(latent):
    """Free particles that also have a bound state, with this latent heat at tau = 1."""
    system = fb.System(4)
    free = functions_of(system, 0)

    def exact(tau):
        x, gas = latent * (tau - 1), free(tau)
        return {
            "energy": gas["energy"] - latent * expit(x),
            "free_energy": gas["free_energy"] - np.logaddexp(0, x) / tau,
            "heat_capacity": gas["heat_capacity"] + (latent * tau) ** 2 * expit(x) * expit(-x),
        }

    return system, 0, exact, 1


def functions_of(system, xi):
    return cache(lambda tau: vars(fb.thermo(system, tau, statistics=xi)))


@pytest.mark.parametrize(
    "case",
    [
        partial(condensing, 32, 2, -0.008),
        pytest.param(partial(condensing, 32, 3, 0.02), marks=pytest.mark.long),
        pytest.param(partial(condensing, 100, 2, -0.0025), marks=pytest.mark.long),
        partial(evaporating, 10),
        pytest.param(partial(evaporating, 20), marks=pytest.mark.long),
    ],
    ids=["32 bosons", "32 bosons in 3D", "100 bosons", "a cluster", "a larger cluster"],
)
def test_the_errors_cover_a_phase_transition_between_the_nodes(case):
    """A curve as smooth as that of a dot would miss by many times its errors."""
    (system, xi, exact, middle), rng, off = case(), np.random.default_rng(1), []
    free = functions_of(replace(system, interaction=None), xi)

    def node(tau):
        error = 3e-4 * free(tau)["energy"]
        return Node(tau, exact(tau)["energy"] + error * rng.standard_normal(), error, 0, 0, ())

    for tau in middle * np.geomspace(0.6, 6, 12):
        gaps = 0, -0.2, 0.25, 0.7, *np.arange(1.35, np.log(40 * tau / middle), 0.8)
        integral = Integral(system, xi, 1, free, tuple(node(tau / exp(gap)) for gap in gaps))
        for name in 6 * NAMES[::2]:
            more = integral.wanted(integral.functions[name])[:1]
            integral = replace(integral, nodes=(*integral.nodes, *map(node, more)))
        found = [(integral.functions[name], exact(tau)[name]) for name in NAMES[::2]]
        off.append([(function.mean - value) / function.error for function, value in found])
    of_free_energy, of_capacity = np.sqrt(np.mean(np.square(off), axis=0))
    assert 0.4 < of_capacity < 1.5
    assert 0.2 < of_free_energy < 1.5  # Its allowance for the gaps is up to four times too wide.


def test_the_error_covers_a_pair_that_comes_apart_at_the_hot_end():
    """The levels of the relative motion on a line are from finite differences."""
    system, x = fb.System(1, 1, 1, fb.Gaussian(-60, 1)), np.arange(-80, 80, 0.02)
    diagonal = 2 / 0.02**2 + x * x / 4 - 60 / pi**0.5 * np.exp(-x * x)
    levels = eigh_tridiagonal(diagonal, np.full(len(x) - 1, -1 / 0.02**2), eigvals_only=True)

    def node(t):
        energy = softmax(-t * levels) @ levels + 0.5 / np.tanh(t / 2)
        return Node(t, energy, 1e-3, 0, 0, ())

    free, off = functions_of(fb.System(1, 1, 1), -1), []
    for tau in np.geomspace(0.5, 3, 8):
        taus = tau * np.exp(-np.array([0, -0.2, 0.25, 0.7, 1.35, 2.15, 2.95, 3.75]))
        nodes = tuple(map(node, taus[taus > 0.042]))
        found = Integral(system, -1, 1, free, nodes).functions["free_energy"]
        exact = (np.log(2 * np.sinh(tau / 2)) - logsumexp(-tau * levels)) / tau
        off.append((found.mean - exact) / found.error)
    assert 0.5 < np.sqrt(np.mean(np.square(off))) < 2
    # At a small tau the features of the curve may be as large as its values.
    nodes = tuple(map(node, 0.05 * np.exp(-np.array([0, -0.2, 0.25, 0.7, 1.35]))))
    found = Integral(system, -1, 1, free, nodes).functions["free_energy"]
    exact = (np.log(2 * np.sinh(0.025)) - logsumexp(-0.05 * levels)) / 0.05
    assert abs(found.mean - exact) < 2 * found.error < 0.2


def test_a_dot_shows_no_transition_even_if_a_tau_was_solved_twice():
    system = fb.System(3, 3, 2, fb.Harmonic(strength=-0.06))
    exact, taus = functions_of(system, -1), [2, 2, 2.001, 2.4, 1.6, 1, 0.5, 0.2, 0.1, 0.05]
    noise = 0.01 * np.random.default_rng(1).standard_normal(len(taus))
    nodes = (
        Node(t, exact(t)["energy"] + x, 0.01, 0, 0, ()) for t, x in zip(taus, noise, strict=True)
    )
    assert Integral(system, -1, 1, exact, tuple(nodes)).strip == 1


@pytest.mark.parametrize("n", [3, 30])
def test_the_classical_limit_of_harmonic_pairs_in_an_elongated_trap(n):
    system = fb.System(n - 1, 1, 2, fb.Harmonic(strength=0.2), frequencies=(1, 2))
    logs, energies = classical_excess(system, 1, 0.05)
    exact = (1 - n) / 2 * sum(np.log(1 + 0.4 * n / f**2) for f in (1, 2))  # n - 1 stiffer modes
    assert abs(logs.mean() - exact) < logs.std() < 0.01
    assert abs(energies.mean()) < energies.std() < 0.5  # equipartition holds with the force too


@pytest.mark.parametrize("confinement", [None, lambda r: r @ r / 2], ids=["trap", "function"])
@pytest.mark.parametrize(("n", "frequency"), [(32, 0.7), (32, 1.5), (100, 2), (6, 20)])
def test_the_classical_limit_when_the_force_changes_the_size_of_the_cloud(
    n, frequency, confinement
):
    """Without the scaling, a few draws would hold all the weight."""
    system = fb.System(n, 0, 2, fb.Harmonic(frequency=frequency), confinement=confinement)
    logs, energies = classical_excess(system, 1, 0.02)
    assert abs(logs.mean() + 2 * (n - 1) * np.log(frequency)) < logs.std() < 0.05
    assert abs(energies.mean()) < energies.std() < 0.005 * n / 0.02


@pytest.mark.parametrize(
    "potential",
    [
        lambda r: r**4,
        lambda r: 40 / r,
        lambda r: (3 / r) ** 12 - (3 / r) ** 6,
        lambda r: -75 * np.e ** (-r * r),
    ],
    ids=["growing", "strong", "hard", "bound and free"],
)
def test_the_classical_limit_of_a_pair_is_its_radial_integral(potential):
    logs, _ = classical_excess(fb.System(2, 0, 2, fb.PairPotential(potential)), 1, 0.1)
    exact = quad(lambda r: r / 20 * np.exp(-0.1 * (r * r / 4 + potential(r))), 0, 60, points=[3])
    assert abs(logs.mean() - np.log(exact[0])) < logs.std() < 0.01


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("tau", [0.002, 0.1])
def test_the_classical_limit_of_a_tilted_double_well(dim, tau):
    system = fb.System(2, 0, dim, confinement=fb.DoubleWell(1.5, 0.3))

    def v(x):
        return (x * x - 2.25) ** 2 / 18 + 0.3 * x - system.landscape.floor

    z, mean = (quad(lambda x, k=k: v(x) ** k * np.exp(-tau * v(x)), -40, 40)[0] for k in (0, 1))
    ratio = z * (tau / (2 * pi)) ** 0.5 * float(np.prod(system.axes))
    logs, energies = classical_excess(system, 1, tau)
    assert abs(logs.mean() - 2 * np.log(ratio)) < logs.std() < 0.003
    assert abs(energies.mean() - 2 * (mean / z - 0.5 / tau)) < energies.std() < 0.003 / tau


@pytest.mark.long
@pytest.mark.parametrize("steps", [1, 3])
def test_the_sampled_magnetisation_is_the_exact_one(steps):
    system = fb.System(2, 1, 2, fb.Harmonic(strength=0.1), frequencies=(1, 1.4), field=0.8)
    found = fb.sample(system, 2, steps=steps, seed=1, sweeps=500).magnetisation
    assert abs(found.mean - fb.thermo(system, 2).magnetisation) < 4 * found.error < 0.01


@pytest.mark.parametrize(
    "system", [fb.System(3, 2, field=0.7), fb.System(2, 1, field=0.5, confinement=fb.Ring(3, 0.7))]
)
def test_a_solvable_system_gets_the_values_of_thermo(system):
    answer, exact = fb.solve(system, 3, thermodynamics=True), fb.thermo(system, 3)
    for name in *NAMES, "magnetisation":
        assert getattr(answer, name).mean == getattr(exact, name)
    assert isnan(fb.solve(system, 3).free_energy.mean)


@pytest.mark.long
def test_two_electrons_against_their_levels():
    answer = fb.solve(PAIR, 2, thermodynamics=True, seconds=100, target_error=0.03, seed=1)
    assert agrees(answer, thermal_functions(lambda r: 2 / r, 2, 2, False), (0.03, 0.1, 0.3))
    assert answer.entropy.mean == pytest.approx(2 * (answer.energy.mean - answer.free_energy.mean))
    assert "magnetisation" not in answer.row()


@pytest.mark.validation
@pytest.mark.parametrize(
    ("force", "potential", "tau", "dim", "up"),
    [
        (fb.Coulomb(1e-3), lambda r: 1e-3 / r, 1, 2, 2),
        (fb.Coulomb(40), lambda r: 40 / r, 3, 2, 1),
        (fb.Coulomb(2), lambda r: 2 / r, 20, 2, 1),
        (fb.Dipolar(3), lambda r: 3 / r**3, 2, 3, 2),
        (fb.PairPotential(lambda r: r**4 / 20), lambda r: r**4 / 20, 2, 2, 1),
        (fb.PairPotential(lambda r: -3 * jnp.exp(-r * r)), lambda r: -3 * np.exp(-r * r), 2, 2, 1),
    ],
    ids=["weak", "strong", "cold", "dipolar", "growing", "attractive"],
)
def test_the_edges(force, potential, tau, dim, up):
    system = fb.System(up, 2 - up, dim, force)
    answer = fb.solve(system, tau, thermodynamics=True, seconds=150, target_error=0.03, seed=1)
    exact = thermal_functions(potential, tau, dim, up == 2)
    print(answer, exact)
    assert agrees(answer, exact, (0.05, 0.1 * tau, 0.2 * tau))


@pytest.mark.validation
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_pair_in_a_strong_field_where_high_partial_waves_count(seed):
    (row,) = (
        r
        for r in table("field")
        if (r["down"], r["field"], r["tau"]) == ("1", "3", "2") and r["up"] == "1"
    )
    found = fb.solve(replace(PAIR, field=3), 2, thermodynamics=True, target_error=0.006, seed=seed)
    print(found.free_energy, row["free_energy"])
    assert abs(found.free_energy.mean - float(row["free_energy"])) < 2.5 * found.free_energy.error


@pytest.mark.validation
def test_harmonic_pairs_in_a_function_of_the_position_when_hot():
    system = fb.System(2, 1, 2, fb.Harmonic(strength=0.1))
    answer = fb.solve(
        replace(system, confinement=lambda r: r @ r / 2 + 5),
        0.2,
        thermodynamics=True,
        seconds=120,
        seed=1,
    )
    exact = fb.thermo(system, 0.2)
    assert agrees(answer, (exact.free_energy + 15, exact.entropy, exact.heat_capacity), (1, 1, 1))


@pytest.mark.validation
def test_six_electrons_have_the_same_free_energy_by_integration_over_the_strength():
    """dF / d strength is the mean of sum 1 / r, here at four of Gauss's strengths.

    By the virial theorem that is (2 E - 4 trap) / strength, which has no singularity to sample.
    """
    found, (nodes, weights) = [], np.polynomial.legendre.leggauss(4)
    for strength in 1 + nodes:
        rows = []
        for steps in 6, 8, 12, 16:
            dot = fb.System(3, 3, 2, fb.Coulomb(strength))
            run = fb.sample(dot, 2, "matched", steps=steps, seed=1, seconds=steps**2 / 16)
            whole, trap = (series_of(run.trace, name) for name in ("thermodynamic", "size"))
            error = replace(whole, residuals=whole.residuals - 2 * trap.residuals).error
            rows.append((2 / steps, *2 / strength * np.array([whole.mean - 2 * trap.mean, error])))
        fit = Extrapolation(*np.transpose(rows), free=2)
        found.append((fit.limit, fit.error))
    mean, error = weights @ found + [fb.thermo(fb.System(3, 3), 2).free_energy, 0]
    dot = fb.System(3, 3, 2, fb.Coulomb(2))
    other = fb.solve(
        dot, 2, thermodynamics=True, seconds=300, target_error=0.03, seed=1
    ).free_energy
    print(f"over the strength {mean:.3f} +- {error:.3f}; over tau {other}")
    assert abs(mean - other.mean) < 3 * hypot(error, other.error) < 0.01 * mean


def of_row(row):
    exact = {k: float(row[k]) for k in ("energy", *NAMES, "magnetisation") if k in row}
    return exact | {"entropy": float(row["tau"]) * (exact["energy"] - exact["free_energy"])}


# The mean of short runs would hide their step error. These are from 330 s on up to 12 beads, whose
# errors are 0.2, 0.5, 0.25 and 0.4 of those of a short run.
SIX = {"energy": 29.7622, "free_energy": 26.1198, "entropy": 7.2848, "heat_capacity": 6.085}


@pytest.mark.validation
@pytest.mark.parametrize(
    ("system", "tau", "exact", "seeds"),
    [
        (replace(PAIR, field=1), 1.5, of_row(IN_A_FIELD), 40),
        (fb.System(2, 1, 2, fb.Coulomb(1)), 2, of_row(THREE), 120),
        (fb.System(3, 3, 2, fb.Coulomb(2)), 2, SIX, 40),
    ],
    ids=["two", "three", "six"],
)
def test_the_errors_of_the_functions_are_calibrated(system, tau, exact, seeds):
    """With 40 seeds a ratio scatters by 0.08. F of three electrons is that close to the bound."""
    found = [
        fb.solve(system, tau, thermodynamics=True, seconds=60, target_error=0.1, seed=seed)
        for seed in range(seeds)
    ]
    ratios = {}
    for name, value in exact.items():
        print(name, end=": ")
        ratios[name] = deviation_over_error([getattr(x, name) for x in found], value)
    assert sum(bool(answer.warnings) for answer in found) <= 1
    assert all(0.7 < ratio < 1.2 for ratio in ratios.values()), ratios


def deviations(found, exact):
    """Of the bins that hold enough to be normally distributed."""
    counted = exact > 0.05 * exact.max()
    return ((found.mean - exact) / (found.error + ~counted))[counted]


def structure(system, tau, seconds, seed, turns=True):
    """The deviations of the pair distribution and of the conditional density."""
    answer = fb.solve(system, tau, seconds=seconds, seed=seed, fix_at=(0.6, 0.8))
    pairs, others = answer.pair_distribution["up-down"], answer.conditional_density["down"]
    assert list(answer.conditional_density) == ["down"]
    disc = [z for z in np.add.outer(NEAR, 1j * NEAR).ravel() if abs(z) < 0.2]
    window = (1 + NEAR, 1 + NEAR) if turns else (1 + np.array(disc), np.ones(len(disc)))
    tau, first = min(tau, 40), (0.6 + 0.8j) * window[0]
    return (
        deviations(pairs, pairs_over_bins(2, tau, pairs.edges)),
        deviations(others, conditional_over_pixels(2, tau, others.edges, first, window[1])),
    )


@pytest.mark.long
@pytest.mark.parametrize(("tau", "turns"), [(2, True), (inf, True), (2, False)])
def test_pairs_and_the_conditional_density_of_two_electrons(tau, turns):
    system = PAIR if turns else replace(PAIR, frequencies=(1, 1.0001))
    fb.solve(system, tau, target_error=0.1, seconds=90)  # so that compiling takes none of the time
    for off in structure(system, tau, 10, 1, turns):
        assert len(off) > 20
        assert np.mean(off**2) ** 0.5 < 1.5
        assert abs(off).max() < 5


@pytest.mark.validation
@pytest.mark.parametrize(("tau", "seconds"), [(2, 3), (inf, 5)])
def test_the_errors_of_the_distributions_are_calibrated(tau, seconds):
    fb.solve(PAIR, tau, target_error=0.1, seconds=90)
    found = [structure(PAIR, tau, seconds, seed) for seed in range(40)]
    for each in zip(*found, strict=True):
        for place in 0, 0.5:  # the first bin is that of the closest pairs
            chosen = [SimpleNamespace(mean=off[int(place * len(off))], error=1) for off in each]
            calibrated(chosen, 0)


@pytest.mark.parametrize(
    ("system", "tau", "options", "words"),
    [
        (PAIR, inf, {"thermodynamics": True}, "needs a finite tau"),
        (PAIR, 2, {"thermodynamics": "yes"}, "thermodynamics"),
        (PAIR, 2, {"fix_at": (1,)}, "2 coordinates"),
        (PAIR, 2, {"fix_at": (1, np.nan)}, "fix_at"),
        (PAIR, 2, {"fix_at": (1, 1e300)}, "within"),
        (fb.System(3), 2, {"fix_at": (1, 0)}, "is sampled"),
        (
            replace(PAIR, confinement=lambda r: -40 * jnp.exp(-r @ r / 80)),
            2,
            {"thermodynamics": True},
            "a free energy needs it to rise",
        ),
    ],
)
def test_refusals(system, tau, options, words):
    with pytest.raises(fb.InputError, match=words):
        fb.solve(system, tau, **options)


def test_with_too_little_time_no_free_energy_is_claimed():
    answer = fb.solve(PAIR, 2, thermodynamics=True, seconds=0.01)
    assert isnan(answer.free_energy.mean)
    assert answer.warnings
