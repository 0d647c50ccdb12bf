"""Ground states by projection, against what is known exactly."""

from dataclasses import replace
from functools import partial
from itertools import combinations, product
from math import comb, hypot, inf

import numpy as np
import pytest
from calibration import calibrated
from diffusion import diffused, first_trial, with_outer, with_slater
from numpy.polynomial.chebyshev import chebval
from references import table
from scipy.integrate import solve_ivp
from scipy.special import eval_hermitenorm, factorial
from two_body import level_in_a_field

import fermibeads as fb
from fermibeads.mc import DiffusionSolution, to_the_end
from fermibeads.mc.dmc.diffusion import diffuse
from fermibeads.mc.dmc.slater import spin_states
from fermibeads.mc.dmc.tuning import Tuning
from fermibeads.mc.dmc.walk import Populations, Walk, WalkPlan, settle, walk_on
from fermibeads.mc.solve.ground import SLOW_ERROR
from fermibeads.methods.solving import unsolved
from fermibeads.model.oscillator import fillings, open_shell, quanta
from fermibeads.numeric.diagonalisation.first_order import expansion

pytestmark = pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")
PAIR = fb.System(1, 1, 2, fb.Coulomb(1))
# Its state is (1 + r) exp(-x1^2/2 - x2^2/2), so <x1^2> = 1/2 + <r^2>/4.
PAIR_MOMENT = 0.5 + (10 + 6 * (np.pi / 2) ** 0.5) / (3 + 2 * (np.pi / 2) ** 0.5) / 4
FAIR = fb.Dressing(0.95, like=(0.1,))  # a state for free fermions


def psi(system, trial, x):
    """The trial state of a bare trap and the cusp, from the formulas in the docs."""
    dim, n = x.shape
    u, r2 = trial.jastrow.outer.trap * (x**2).sum() / 2, (x**2).sum(axis=0)
    z = r2 / (r2 + 4 * n ** (2 / 3))
    q = x * chebval(2 * z - 1, [1, *trial.slater.backflow[:3]])
    for i, j in combinations(range(n), 2):
        d, like = x[:, i] - x[:, j], (i < system.up) == (j < system.up)
        t = 3 / (3 + np.linalg.norm(d))
        u -= system.interaction.strength * (
            3 * (1 - t) / (dim + 1) if like else (1 - t**3) / (dim - 1)
        )
        shift = (
            d
            * t**3
            * chebval(2 * t - 1, trial.slater.backflow[3:9] if like else trial.slater.backflow[9:])
        )
        q[:, i], q[:, j] = q[:, i] + shift, q[:, j] - shift
    numbers = quanta(9, dim)[: len(trial.slater.orbitals), :, None]
    states = (eval_hermitenorm(numbers, 2**0.5 * q) / factorial(numbers) ** 0.5).prod(axis=1)
    up, down = (
        [np.linalg.det(part[list(filling)]) for filling in fillings(part.shape[1], dim)]
        for part in np.split(trial.slater.orbitals.T @ states, [system.up], axis=1)
    )
    return np.exp(-u) * trial.slater.amplitudes @ np.outer(up, down).ravel()


def at(system, trial, x):
    """What the compiled code finds at 16 configurations."""
    return diffuse(trial.wave(system), x, 0.1, 0, False, np.random.default_rng(0), 0).end


@pytest.mark.parametrize(
    "system",
    [
        fb.System(4, 2, 2, fb.Coulomb(2)),
        pytest.param(fb.System(2, 3, 3, fb.Coulomb(1)), marks=pytest.mark.validation),
        pytest.param(fb.System(10, 10, 2, fb.Coulomb(3)), marks=pytest.mark.validation),
    ],
)
def test_the_local_energy_and_the_scores_are_those_of_finite_differences(system):
    rng, h = np.random.default_rng(1), 2e-4
    trial = first_trial(system, None, fb.Dressing(0.8), rng)
    trial = with_slater(trial, backflow=0.1 * rng.standard_normal(15))
    xs = 1.5 * rng.standard_normal((system.dim, system.n, 16))
    found, values = at(system, trial, xs), [psi(system, trial, x) for x in np.moveaxis(xs, 2, 0)]
    ratios = found.sign * np.exp(found.log) / values
    assert ratios == pytest.approx(ratios[0], rel=1e-8)
    x, value = xs[..., 0], values[0]
    moves = h * np.eye(x.size).reshape(-1, *x.shape)
    ahead, behind = (np.array([psi(system, trial, x + s * d) for d in moves]) for s in (1, -1))
    pairs = sum(1 / np.linalg.norm(a - b) for a, b in combinations(x.T, 2))
    kinetic = -((ahead + behind) / value - 2).sum() / (2 * h * h)
    energy = kinetic + (x**2).sum() / 2 + system.interaction.strength * pairs
    assert found.energy[0] == pytest.approx(energy, rel=1e-5)
    assert found.drift[..., 0].ravel() == pytest.approx(
        (ahead - behind) / (2 * h * value), rel=1e-3
    )
    scores = np.split(trial.slater.scores(xs, system.up, *found.saved[-1])[:, 0], [15])
    for name, own in zip(("backflow", "amplitudes"), scores, strict=True):
        numbers = getattr(trial.slater, name)
        nudged = (
            with_slater(trial, **{name: numbers + 1e-7 * unit}) for unit in np.eye(len(numbers))
        )
        slopes = [(psi(system, other, x) / value - 1) / 1e-7 for other in nudged]
        assert own == pytest.approx(slopes, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize(("up", "down", "dim"), [(2, 2, 2), (5, 4, 2), (4, 5, 2), (3, 2, 3)])
def test_a_trial_state_has_the_least_spin_that_its_electrons_allow(up, down, dim):
    """Fock's condition: it cannot be made antisymmetric in the majority and one more."""
    system, rng = fb.System(up, down, dim, fb.Coulomb(0)), np.random.default_rng(2)
    trial, x = first_trial(system, None, fb.Dressing(1), rng), rng.standard_normal((dim, up + down))
    many, one = (range(up), up) if up >= down else (range(up, up + down), 0)
    swapped = 0
    for i in many:
        y = x.copy()
        y[:, [i, one]] = x[:, [one, i]]
        swapped += psi(system, trial, y)
    assert swapped == pytest.approx(psi(system, trial, x), rel=1e-9)
    full, size = (3, 3) if up > 3 else (1, dim)
    few, many = sorted([up - full, down - full])
    count = comb(size, few) * comb(size, many) - comb(size, few - 1) * comb(size, many + 1)
    assert spin_states(open_shell((up, down), dim)).shape[1] == count


def test_every_number_of_electrons_has_few_determinants_and_some_state():
    for dim, k in product((2, 3), range(1, 301)):
        assert 1 <= len(fillings(k, dim)) <= 20
        assert spin_states(open_shell((k, max(k - 2, 1)), dim)).size


def solver_of(system, **options):
    """Diffusion Monte Carlo that fills the shells of a round trap with no field."""
    point = replace(unsolved(PAIR, inf, **options).plan, system=system)
    return DiffusionSolution(point, expansion=partial(expansion, system, None))


def projected(system, outer, target, seed=1, backflow=True):
    """What `solve` makes of a trial state that it may not tune."""
    solver = solver_of(system, target_error=target, seed=seed)
    first = Tuning.first(solver.walk_plan(), solver.expansion(), fb.Dressed(outer=outer), backflow)
    tuning = replace(first, step=0.2)
    trial = with_outer(tuning.trial, outer)  # a lone pair would take its exact one
    state = replace(solver, tuning=replace(tuning, trial=trial, energies=np.ones((3, 2))))
    return to_the_end(state)


def gaussian_energy(a, window):
    """Of four coordinates in exp(-a x^2 / 2), with each weight counted 1 - exp(-age / window).

    The walkers are that times exp(-b x^2 / 2), and b obeys a Riccati equation.
    """

    def slope(t, b):
        return a**2 + (1 - a**2) * (1 - np.exp(t / window)) - b**2

    b = solve_ivp(slope, (-40, 0), [1.0], rtol=1e-9, atol=1e-9).y[0, -1]
    return 4 * (a / 2 + (1 - a**2) / (2 * (a + b)))


def gaussian_splits(step):
    """The splits of a walk with this step, and the rests that they have at a step of zero."""
    plan = WalkPlan(fb.System(1, 1, 2, fb.Coulomb(0)), 1, 2, reduced_step=step, halvings=3)
    first = Tuning.first(plan, expansion(plan.system, None), fb.Dressed())
    plan = replace(plan, trial=with_outer(first.trial, fb.Dressing(0.9)))
    settled = (settle(plan, Populations.of(i, x, 1), 10) for i, x in enumerate(first.x))
    walk = Walk(plan, tuple(walk_on(plan, group, 16000) for group in settled))
    without = np.array([gaussian_energy(0.9, window) for window in (2, 1, 0.5, 0.25)])
    return walk.splits, 2 * without[:-1] - without[1:]


@pytest.mark.long
def test_the_gains_of_the_recent_weights_are_those_of_a_gaussian_state():
    splits, rests = gaussian_splits(0.1 / 8)
    for split, rest in zip(splits, rests, strict=True):
        missed = rest - (2 * rests[0] - rests[1])
        for found, exact in zip(split, (rest, 2 - rest, missed), strict=True):
            assert abs(found.mean - exact) < 3.5 * found.error < abs(exact) / 8


@pytest.mark.long
def test_at_the_longest_step_the_missed_gain_is_within_its_prior():
    splits, rests = gaussian_splits(0.1)
    missed = [split.missed.mean for split in splits]
    assert missed == pytest.approx(rests - (2 * rests[0] - rests[1]), rel=SLOW_ERROR)


@pytest.mark.long
@pytest.mark.parametrize(("outer", "target"), [(FAIR, 4e-4), (fb.Dressing(0.5), 0.02)])
def test_the_gain_is_extrapolated_apart_where_that_lowers_the_error(outer, target):
    answer = projected(fb.System(3, 0, 2, fb.Coulomb(0)), outer, target)
    assert abs(answer.energy.mean - 5) < 3.5 * answer.energy.error
    if outer == FAIR:
        assert len(answer.terms) == 2
        assert answer.energy.error < answer.fit.error


@pytest.mark.parametrize(
    ("trap", "exact"), [(1, 3), pytest.param(1 / 6, 2 / 3, marks=pytest.mark.validation)]
)
@pytest.mark.long
def test_two_electrons_have_their_exact_energy_from_a_good_or_a_poor_state(trap, exact):
    system = fb.System(1, 1, 2, fb.Coulomb(trap=trap))
    good = diffused(system, target_error=1e-4, seed=1)
    poor = projected(system, fb.Dressing(0.6), 4e-3)
    assert poor.variational.mean - exact / trap > 0.05
    for answer in good, poor:
        assert abs(answer.energy.mean - exact / trap) < 3.5 * answer.energy.error
        assert (answer.row()["method"], answer.warnings) == ("fixed-node", [])
    assert poor.row()["population_error"] > 0


@pytest.mark.parametrize(
    "frequency",
    [pytest.param(4, marks=pytest.mark.long), pytest.param(1 / 4, marks=pytest.mark.validation)],
)
def test_a_round_trap_may_have_any_frequency(frequency):
    """At the strength sqrt(frequency) it is PAIR in other units."""
    dot = fb.System(1, 1, 2, fb.Coulomb(frequency**0.5), frequencies=[frequency] * 2)
    answer = diffused(dot, seconds=20, seed=1)
    assert abs(answer.energy.mean - 3 * frequency) < 3.5 * answer.energy.error
    found = answer.density["up"]
    error = np.linalg.norm(np.pi / 2 * found.error * np.diff(found.edges**4))
    assert abs(second_moment(answer) - PAIR_MOMENT / frequency) < 4 * error
    assert 4 * error < PAIR_MOMENT / frequency / 2  # so that a wrong power of omega would show


@pytest.mark.parametrize(
    ("up", "down"),
    [pytest.param(2, 1, marks=pytest.mark.long), pytest.param(3, 0, marks=pytest.mark.validation)],
)
def test_three_electrons_with_backflow_have_their_exact_energy(up, down):
    """From both sides: a fault in the nodes raises the energy, and one in the walk may lower it."""
    answer = diffused(fb.System(up, down, 2, fb.Coulomb(1)), target_error=2e-4, seed=1)
    energy, error = published(up, down, 1)
    assert answer.tuning.trial.slater.backflow.any()
    assert abs(answer.energy.mean - energy) < 3 * hypot(answer.energy.error, error) < 1e-3


# Of the lowest singlet of four, in units of sqrt(pi / 2), from the elements of s and p.
FIRST_ORDER = 67 / 16


@pytest.mark.long_after(2)
@pytest.mark.parametrize(
    ("strength", "field", "turning"), [(2, 0, 1), (2, 3, 2), (1e-4, 0, 0), (20, 0, 0), (8, 6, 7)]
)
def test_two_electrons_have_light_tails_at_any_angular_momentum(strength, field, turning):
    """As `gap` solves them. Odd angular momenta are those of the triplet."""
    system = fb.System(1 + turning % 2, 1 - turning % 2, 2, fb.Coulomb(strength), field=field)
    sector = turning if field else None
    answer = diffused(system, target_error=3e-4, seed=1, angular_momentum=sector)
    exact = level_in_a_field(strength, field, turning)
    assert abs(answer.energy.mean - exact) < 4 * answer.energy.error + 1e-9  # the oracle's digits
    assert max(walk._series.tail_index for walk in answer.runs) < 0.5  # so it has a variance
    assert not answer.warnings


@pytest.mark.long
def test_tuned_backflow_keeps_the_local_energy_of_like_spins_finite_at_contact():
    """With a slope of the backflow there, it would grow tenfold from each distance to the next."""
    system = fb.System(3, 0, 2, fb.Coulomb(2), field=2)
    trial = diffused(system, target_error=0.05, seed=1, angular_momentum=3).tuning.trial
    x = np.random.default_rng(0).standard_normal((2, 3, 1)).repeat(16, axis=2)
    x[:, 1] = x[:, 0] + np.outer([0.6, 0.8], np.tile([1e-2, 1e-3, 1e-4, 1e-5], 4))
    assert abs(trial.slater.backflow[3:9]).max() > 0.01
    assert np.ptp(at(system, trial, x).energy.real[1:4]) < 0.1


@pytest.mark.parametrize(
    ("strength", "seed"),
    [
        pytest.param(0.005, 1, marks=pytest.mark.long),
        *(pytest.param(s, 2, marks=pytest.mark.validation) for s in (1e-4, 0.005, 0.05)),
    ],
)
def test_an_open_shell_finds_its_lowest_filling_at_a_weak_force(strength, seed):
    """First-order theory is an upper bound, and the second order takes off about strength^2."""
    dot = fb.System(2, 2, 2, fb.Coulomb(strength))
    found = diffused(dot, target_error=2e-3 * strength, seed=seed).energy
    bound = 6 + FIRST_ORDER * (np.pi / 2) ** 0.5 * strength
    assert -2 * strength**2 - 3.5 * found.error < found.mean - bound < 3.5 * found.error


def second_moment(answer):
    density = answer.density["up"]
    assert np.pi * density.mean @ np.diff(density.edges**2) == pytest.approx(1, abs=1e-3)
    return np.pi / 2 * density.mean @ np.diff(density.edges**4)


@pytest.mark.long
def test_the_density_of_two_electrons():
    answer = diffused(PAIR, seconds=30, seed=2)  # a target for the energy is met too soon
    assert second_moment(answer) == pytest.approx(PAIR_MOMENT, rel=0.03)


@pytest.mark.long
@pytest.mark.parametrize("backflow", [True, False])
def test_free_fermions_have_their_exact_energy_from_a_spoiled_state_with_the_right_nodes(backflow):
    spoiled = fb.Dressing(0.8, charge=0.02, like=(0.1,))
    answer = projected(fb.System(3, 0, 2, fb.Coulomb(0)), spoiled, 5e-3, backflow=backflow)
    assert answer.variational.mean > 5.05
    assert abs(answer.energy.mean - 5) < 3.5 * answer.energy.error


@pytest.mark.parametrize(
    ("system", "energy"),
    [
        (fb.System(3, 2, 2, fb.Harmonic(frequency=0.5)), 1 + 0.5 * 7),
        (fb.System(4, 0, 5), 13),
        (fb.System(0, 1, 3, fb.Coulomb(2)), 1.5),
        (fb.System(3, 3, 2, fb.Coulomb(0)), 10),
    ],
)
def test_what_is_solvable_is_not_sampled(system, energy):
    row = fb.solve(system, inf).row()
    assert (row["energy"], row["method"], row["upper_bound"]) == (energy, "exact", False)


@pytest.mark.parametrize(
    ("system", "options", "cause"),
    [
        (replace(PAIR, interaction=fb.Dipolar(1)), {}, "finite"),
        (replace(PAIR, interaction=fb.PairPotential(lambda r: 1 / r)), {}, "finite"),
        (fb.System(3, 0, 1, fb.Coulomb(1)), {"method": "diffusion"}, "two or three dimensions"),
        (replace(PAIR, interaction=fb.Coulomb(-1)), {}, "strength must be from 0"),
        (replace(PAIR, interaction=fb.Coulomb(1e3)), {}, "strength must be from 0"),
        (replace(PAIR, up=300), {}, "at most 300"),
        (PAIR, {"tau": 2, "backflow": False}, "Leave out backflow: such options are for"),
        (PAIR, {"backflow": "no"}, "backflow must be"),
        (PAIR, {"backflow": True, "method": "diagonalisation"}, "leave out method"),
        (PAIR, {"start": "pa"}, "start must be a dressed"),
        (PAIR, {"tau": 2, "start": fb.dressed()}, "tau must then be inf"),
        (PAIR, {"tau": -inf}, "tau must be finite"),
    ],
)
def test_refusals(system, options, cause):
    with pytest.raises(fb.InputError, match=cause):
        fb.solve(system, **{"tau": inf} | options)


def test_too_little_time_claims_nothing():
    answer = fb.solve(PAIR, inf, seconds=1e-3)
    assert np.isnan(answer.energy.mean)
    assert not answer.row()["upper_bound"]
    assert "more seconds" in answer.warnings[0]


@pytest.mark.validation
@pytest.mark.parametrize(("up", "dim"), [(300, 2), (300, 3)])
@pytest.mark.parametrize("backflow", [True, False])
def test_the_determinants_hold_their_accuracy_at_the_limit_of_size(up, dim, backflow):
    system, rng = fb.System(up, 0, dim, fb.Coulomb(0)), np.random.default_rng(3)
    sphere = rng.standard_normal((dim + 2, up, 32))
    x = sphere[:dim] / np.linalg.norm(sphere, axis=0) * (2 * quanta(30, dim)[up].sum()) ** 0.5
    trial = first_trial(system, None, fb.Dressing(1), rng)
    wave = (trial if backflow else trial.without_backflow()).wave(system)
    found = diffuse(wave, x, 0.02, 0 if backflow else 16, False, rng, 0).end
    exact = float(fb.symbolic.ground_state(fb.System(up, 0, dim)).energy)
    assert np.median(found.energy) == pytest.approx(exact, rel=1e-6)


def published(up, down, trap):
    rows = (r for r in table("ground") if list(r.values())[:4] == [*map(str, (up, down, 2, trap))])
    return min((float(row["energy"]) / trap, float(row["error"]) / trap) for row in rows)


@pytest.mark.long
def test_with_the_published_nodes_it_has_the_published_energy():
    dot = fb.System(3, 3, 2, fb.Coulomb(trap=0.28))
    found = fb.solve(dot, inf, spin=0, backflow=False, target_error=1e-3, seed=1)
    energy, error = published(3, 3, 0.28)
    assert abs(found.energy.mean - energy) < 3 * hypot(found.energy.error, error)
    assert (found.row()["backflow"], found.warnings) == (False, [])


@pytest.mark.validation
@pytest.mark.parametrize("seed", range(3))
def test_the_seventh_electron_finds_the_orbital_of_highest_angular_momentum(seed):
    """The other filling lies 0.2% higher."""
    dot, (energy, error) = fb.System(4, 3, 2, fb.Coulomb(trap=0.28)), published(4, 3, 0.28)
    found = diffused(dot, target_error=3e-3, seed=seed).energy
    assert found.mean < energy * 1.0001 + 3 * hypot(found.error, error)


@pytest.mark.validation
@pytest.mark.parametrize(
    ("run", "exact"),
    [
        (partial(projected, PAIR, fb.Dressing(0.6), 4e-3), 3),
        (partial(projected, fb.System(3, 0, 2, fb.Coulomb(0)), fb.Dressing(0.7), 6e-3), 5),
        (partial(projected, fb.System(3, 0, 2, fb.Coulomb(0)), FAIR, 4e-4), 5),
        (partial(projected, PAIR, fb.Dressing(0.85), 1e-3), 3),
    ],
    ids=["pair", "nodes", "fair nodes", "fair pair"],
)
@pytest.mark.parametrize("backflow", [True, False], ids=["at once", "singly"])
def test_errors_are_calibrated(run, exact, backflow):
    calibrated([run(seed, backflow).energy for seed in range(30)], exact)


@pytest.mark.validation
def test_the_errors_of_twenty_electrons_without_backflow_are_calibrated():
    """Their step error at the longest step is twice the target.

    The reference is from `benchmarks/dmc.c` with -DWALKERS=1024, which has the same nodes. It gives
    155.89145(56), 155.88708(63) and 155.88454(44) at the steps 0.1, 0.05 and 0.0125, and a line
    through these gives 155.8835(5). The published 155.8822(1) lies a third of a run's error lower.
    """
    dot = fb.System(10, 10, 2, fb.Coulomb(1))
    runs = (diffused(dot, backflow=False, target_error=5e-3, seed=seed) for seed in range(30))
    calibrated([run.energy for run in runs], 155.8835)
