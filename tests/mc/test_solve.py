"""solve and the matched propagator, against diagonalisation."""

from copy import deepcopy
from dataclasses import replace
from math import gamma
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
from calibration import calibrated, neither_too_small_nor_too_wide
from references import table
from scipy.stats import binom
from three_body import matched_energies
from two_body import thermal_density, thermal_energy

import fermibeads as fb
from fermibeads.mc import Estimate, Extrapolation, to_the_end
from fermibeads.mc.analysis import Histograms
from fermibeads.mc.hamiltonian.radial import RadialPair
from fermibeads.mc.pimc.observables import ROWS
from fermibeads.mc.pimc.step_errors import pair_error
from fermibeads.methods.solving import unsolved
from fermibeads.runs import migrations

pytestmark = pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")
PAIR = fb.System(1, 1, 2, fb.Coulomb(1))


def yukawa(r, exp=jnp.exp):
    return 3 * exp(-r / 2) / r


def test_the_oracle_itself():
    assert thermal_energy(lambda r: 1 / r, 60, 2, False) == pytest.approx(3, abs=1e-9)
    for dim, polarised in (2, True), (3, False):
        system = fb.System(1 + polarised, 1 - polarised, dim, fb.Harmonic(strength=0.3))
        found = thermal_energy(lambda r: 0.3 * r * r, 1, dim, polarised)
        assert found == pytest.approx(fb.thermo(system, 1).energy, rel=1e-9)


@pytest.mark.parametrize("steps", [2, 5, pytest.param(12, marks=pytest.mark.validation)])
def test_the_matched_propagator_is_right_for_two_particles_at_any_step(steps):
    """Two steps of PA are 0.3 low here. Twelve steps have moves of whole rings."""
    run = fb.sample(PAIR, 2, "matched", steps=steps, seed=1, chains=128, sweeps=256 * steps)
    energy, exact = run.thermodynamic, thermal_energy(lambda r: 1 / r, 2, 2, False)
    assert abs(energy.mean - exact) < 4 * energy.error < 0.02
    assert bool(run.groups[0].ring_angle) == (steps == 12)


@pytest.mark.long
def test_moves_of_rings_keep_the_weight_of_fermions():
    """Links this short have them, and the exact side knows the answer."""
    system = fb.System(3, 2, 2, fb.Harmonic(frequency=0.7))
    run = fb.sample(system, 1, steps=8, seed=1, sweeps=512, control_variates=False)
    assert run.groups[0].ring_angle
    assert run.sign.mean < 0.9
    assert (
        abs(run.hamiltonian.mean - fb.energy(system, 1, fb.pa(), steps=8))
        < 4 * run.hamiltonian.error
    )
    assert run.hamiltonian.error < 0.005 * run.hamiltonian.mean


@pytest.mark.validation
@pytest.mark.parametrize(
    ("system", "tau", "propagator", "steps"),
    [
        (fb.System(20, 0, 2, fb.Coulomb(0.5)), 0.3, "bb3", 2),
        (fb.System(3, 3, 2, fb.Coulomb(2)), 2, "pa", 32),
    ],
)
def test_short_links_settle(system, tau, propagator, steps):
    run = fb.sample(system, tau, propagator, steps=steps, seed=1, sweeps=1)
    print(f"{run.row()['warmup_sweeps']} sweeps in {run.warmup_seconds:.1f} s")
    assert all(group.settled for group in run.groups)


def test_solve_reaches_its_target():
    answer = fb.solve(PAIR, 7, target_error=0.004, seed=1)
    row, exact = answer.row(), thermal_energy(lambda r: 1 / r, 7, 2, False)
    assert abs(answer.energy.mean - exact) < 4 * answer.energy.error <= 0.016
    assert (row["method"], row["upper_bound"]) == ("extrapolated", False)
    assert abs(density_misses(answer, lambda r: 1 / r)).max() < 4.5
    assert replace(answer, sampling_seconds=1).fraction_done() == 1  # and not a part of the hour


def test_a_run_that_lies_off_the_curve_by_chance_is_sampled_until_it_fits():
    """It is the noisiest run of a hot node of the free energy, which would get no more time."""
    answer = fb.solve(PAIR, 0.1, target_error=1, seed=1)
    *quiet, noisy = answer.runs
    assert noisy.thermodynamic.error > 5 * max(run.thermodynamic.error for run in quiet)
    groups, shift = deepcopy(noisy.groups), 7 * noisy.thermodynamic.error
    for group in groups:
        group.trace.sums[:, ROWS.index("thermodynamic")] += shift * group.trace.sums[:, 0]
    runs = *quiet, replace(noisy, groups=groups)
    spoiled = replace(answer, runs=runs, largest_step_error=1e-5, finished=False)
    assert "no smooth curve" in spoiled.verdict.warning
    mended = to_the_end(spoiled.with_rule(seconds=answer.sampling_seconds + 30)).energy
    error = np.hypot(mended.error, answer.energy.error)
    assert abs(mended.mean - answer.energy.mean) < 4 * error < shift


def density_misses(answer, potential):
    """In units of their errors, where a bin holds enough for those to be normal."""
    found = answer.density["up"]
    exact = thermal_density(potential, answer.plan.tau, 2, found.edges)
    assert found.mean @ np.diff(np.pi * found.edges**2) == pytest.approx(1, abs=1e-3)
    assert found.error.min() > 0
    return ((found.mean - exact) / found.error)[exact > 4 * found.error]


def squared_radius(found, strength):
    """Its mean in a density of two electrons at tau 3, the error of that, and the exact value."""
    moments = np.pi / 2 * np.diff(found.edges**4)
    exact = thermal_density(lambda r: strength / r, 3, 2, found.edges) @ moments
    return found.mean @ moments, np.linalg.norm(found.error * moments), exact


@pytest.mark.parametrize(
    ("strength", "squared", "seconds"),
    [
        pytest.param(20, 4.03, 20, marks=pytest.mark.long),
        pytest.param(20, 4.03, 120, marks=pytest.mark.validation),
        pytest.param(1, 1.457, 120, marks=pytest.mark.validation),
    ],
)
def test_the_density_is_that_of_the_hamiltonian(strength, squared, seconds):
    answer = fb.solve(fb.System(1, 1, 2, fb.Coulomb(strength)), 3, seconds=seconds, seed=1)
    misses = density_misses(answer, lambda r: strength / r)
    mean, error, exact = squared_radius(answer.density["up"], strength)
    print(f"{mean:.4f} for {exact:.4f}; rms miss {np.mean(misses**2) ** 0.5:.2f}")
    assert exact == pytest.approx(squared, abs=0.006)
    assert 0.4 < np.sqrt(np.mean(misses**2)) < 1.5
    assert abs(mean - exact) < 4 * error


@pytest.mark.validation
def test_a_strong_force_leaves_the_density_and_the_energy_no_bias():
    """Each run alone could hide a bias of one error."""
    answers = [
        fb.solve(fb.System(1, 1, 2, fb.Coulomb(20)), 3, seconds=4, seed=k) for k in range(40)
    ]
    means, _, exact = np.transpose([squared_radius(a.density["up"], 20) for a in answers])
    off, error = np.mean(means / exact - 1), np.std(means / exact, ddof=1) / len(answers) ** 0.5
    print(f"The mean square radius is off by {off:.2%} +- {error:.2%}.")
    assert abs(off) < 3 * error < 0.0035
    energy = thermal_energy(lambda r: 20 / r, 3, 2, False)
    assert neither_too_small_nor_too_wide([answer.energy for answer in answers], energy)


def test_the_counted_positions_have_little_of_the_step_error_of_the_beads():
    """On these four beads the mean square radius is 7% too large."""
    system = fb.System(1, 1, 2, fb.Coulomb(20))
    run = fb.sample(system, 3, "matched", steps=4, seed=1, chains=128, sweeps=4096)
    mean, error, exact = squared_radius(run.density["up"], 20)
    assert abs(mean - exact) < 3 * error < 0.02 * exact


@pytest.mark.parametrize(
    ("system", "tau", "exact"),
    [
        (fb.System(1, 1, 2, fb.Coulomb(20)), 3, thermal_energy(lambda r: 20 / r, 3, 2, False)),
        pytest.param(
            fb.System(1, 1, 2, fb.Coulomb(2), field=1), 1.5, 5.071746, marks=pytest.mark.long
        ),
    ],
)
def test_the_step_error_of_a_pair_is_known_exactly(system, tau, exact):
    found = fb.sample(
        system, tau, "matched", steps=2, seed=1, chains=128, sweeps=8192
    ).thermodynamic
    assert abs(found.mean - pair_error(system, tau, 2) - exact) < 4 * found.error
    assert 4 * found.error < abs(found.mean - exact)


def ring(r):
    return 5 * jnp.exp(-((r - 2) ** 2) / 0.02)


RING = fb.System(1, 1, 2, fb.PairPotential(ring))
RING_ENERGY = 2.826501  # at tau = 2, by diagonalisation


@pytest.mark.long
def test_the_matched_action_sees_a_narrow_force_on_long_steps():
    energy = fb.sample(RING, 2, "matched", steps=3, seed=1, chains=128, sweeps=2048).thermodynamic
    assert abs(energy.mean - pair_error(RING, 2, 3) - RING_ENERGY) < 4 * energy.error < 0.04


@pytest.mark.validation
def test_a_narrow_force_is_solved_on_steps_that_resolve_it():
    answer = fb.solve(RING, 2, seed=1)
    assert abs(answer.energy.mean - RING_ENERGY) < 3 * answer.energy.error < 0.1


@pytest.mark.parametrize(("height", "width"), [(5, 0.1), (-5, 0.1), (15, 0.03)])
def test_the_steps_are_short_beside_the_curvature_of_a_narrow_force(height, width):
    """On long steps three particles would be 1% off, up and down, where two show nothing."""
    force = fb.PairPotential(lambda r: height * jnp.exp(-((r - 2) ** 2) / (2 * width**2)))
    job = unsolved(fb.System(2, 1, 2, force), 2)
    frequency = (2 * abs(height)) ** 0.5 / width
    assert 0.3 < frequency * job.following().plan.step < 1.5


def test_stored_runs_that_do_not_resolve_the_force_count_for_nothing():
    """A file of 0.2.0 may hold them."""
    runs = {steps: {"compile_seconds": 0} for steps in "234"}
    job, old = unsolved(RING, 2), {"seconds": 1, "runs": runs}
    answer = job.restored(migrations.state(job, [], old))
    assert np.isnan(answer.energy.mean)
    assert answer.following().plan.steps > 16


@pytest.mark.parametrize("force", [fb.Coulomb(0.01), fb.Coulomb(1e4), fb.Dipolar(30)])
@pytest.mark.parametrize(("tau", "beads"), [(0.01, 2), (6, 4)])
def test_a_power_law_is_resolved_from_the_longest_step(force, tau, beads):
    assert unsolved(fb.System(3, 0, 2, force), tau).following().plan.steps == beads


@pytest.mark.parametrize(
    ("strength", "tau", "exact", "beads"),
    [
        pytest.param(1, 4, 6.5024, (3, 4, 6, 8, 12), marks=pytest.mark.long),
        pytest.param(0.5, 3, 5.5598, (2, 3, 4, 6, 8), marks=pytest.mark.long),
        pytest.param(2, 2, 8.9848, (2, 3, 4, 6, 8, 12), marks=pytest.mark.long),
    ],
)
def test_long_runs_cover_the_truth_where_the_step_error_changes_sign(strength, tau, exact, beads):
    """The energies of 2 + 1 electrons are found with no noise, and are then given 0.003% of it."""
    system, rng = fb.System(2, 1, 2, fb.Coulomb(strength)), np.random.default_rng(0)
    values = np.array([matched_energies(strength, tau / count, [tau])[0] for count in beads])
    assert values[0] < exact < values[-1]
    for last in range(4, len(beads) + 1):
        z, error = [], 3e-5 * exact
        for noise in error * rng.standard_normal((40, last)):
            points = zip(beads, values[:last] + noise, [1] * last, strict=False)
            energy = judged(*points, tau=tau, system=system, error=error).energy
            z.append((energy.mean - exact) / energy.error)
        print(
            f"{last} bead counts: {energy}, deviation / error {np.mean(z):.2f} +- {np.std(z):.2f}"
        )
        assert np.sqrt(np.mean(np.square(z))) < 1.3
        assert energy.error < 2e-4 * exact


def test_a_solvable_system_gets_its_exact_energy():
    row = next(row for row in table("continuum") if row["n"] == "10")
    answer = fb.solve(fb.System(10, dim=int(row["dim"])), float(row["w"]))
    assert (answer.energy.mean, answer.energy.error) == (pytest.approx(float(row["energy"])), 0)
    assert (answer.row()["method"], answer.warnings) == ("exact", [])


@pytest.mark.parametrize("law", [lambda e: e**2, lambda e: e**3, lambda e: 3 * e**4 - 2 * e**3])
def test_the_limit_covers_the_truth_whatever_the_power(law):
    rng, steps = np.random.default_rng(0), 4 / np.array([3, 4, 6, 8])
    errors = np.array([1, 1, 2, 2]) * 1e-3
    fits = [Extrapolation(steps, 5 - 0.02 * law(steps) + errors * rng.standard_normal(4), errors)
            for _ in range(200)]  # fmt: skip
    z = np.array([(fit.limit - 5) / fit.error for fit in fits])
    assert 0.4 < np.sqrt(np.mean(z**2)) < 1.15
    assert np.abs(z).max() < 3.5


def judged(*points, tau=4, system=PAIR, error=0.002):
    """A solution whose runs have these beads, energies and signs."""

    def run(beads, energy, sign):
        return SimpleNamespace(
            plan=SimpleNamespace(steps=beads, step=tau / beads),
            sweeps=1000,
            _sampled=lambda name: Estimate(energy, error, 1, 1, 1),
            sign=Estimate(sign, 0.002, 1, 1, 1),
            groups=[SimpleNamespace(weight_error=0, histograms=Histograms.empty(1, 1))],
            faults=lambda name, advice: [],
        )

    return replace(
        unsolved(system, tau), runs=tuple(run(*point) for point in points), finished=True
    )


def test_with_too_few_bead_counts_the_error_is_widened_or_nothing_is_claimed():
    two = judged((3, 6.40, 0.3), (4, 6.46, 0.1), (6, 9, 0.005))
    assert (two.row()["method"], two.energy.mean, two.density) == ("shortest step", 6.46, {})
    assert two.energy.error > 0.18  # what an error of first order would leave
    assert two.warnings[0].startswith("The sign allowed only 2 of 3")
    one = judged((3, 6.40, 0.3))
    assert np.isnan(one.energy.mean)
    assert one.warnings[0].startswith("The time allowed only 1 of 3")


def test_energies_that_do_not_settle_are_not_extrapolated_with_a_small_error():
    for energies in (6.40, 6.41, 6.46, 6.60), (6.4, 6.5, 6.4, 6.5):
        answer = judged(*zip((3, 4, 6, 8), energies, [1] * 4, strict=True))
        assert answer.row()["method"] != "extrapolated"
        assert answer.warnings
        assert not answer.energy.error < 0.1


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fb.solve(PAIR, [1, 2]), "tau must be a real number"),
        (lambda: fb.solve(PAIR, 1, seconds=0), "seconds must be positive"),
        (lambda: fb.solve(PAIR, 1e6), "tau must be from"),
        (lambda: fb.solve(replace(PAIR, interaction=fb.Coulomb(-1)), 1), "attractive"),
        (lambda: fb.sample(PAIR, 1, "matched"), "steps = 2 or more"),
        (lambda: fb.sample(fb.System(2), 1, "matched", steps=2), "exact propagator"),
        (lambda: fb.energy(fb.System(2), 1, "matched"), "no exact energy"),
        (lambda: fb.Grid(PAIR, 1, steps=4, method="solve"), "chooses the propagator"),
        (
            lambda: fb.study(fb.Grid(PAIR, 1, method="solve", sweeps=9), "unused"),
            "chooses the rest",
        ),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(fb.InputError, match=cause):
        call()


def calibration_cases():
    for row in table("thermal"):
        if row["source"] == "diagonalisation":
            force = fb.Coulomb(float(row["strength"]))
            system = fb.System(int(row["up"]), int(row["down"]), 2, force)
            yield system, float(row["tau"]), float(row["energy"])
    for up, dim, force, potential in [
        (1, 2, fb.Coulomb(4), lambda r: 4 / r),
        (1, 3, fb.Coulomb(1), lambda r: 1 / r),
        (2, 2, fb.Dipolar(3), lambda r: 3 / r**3),
        (1, 2, fb.PairPotential(yukawa), lambda r: yukawa(r, np.exp)),
    ]:
        for tau in 1, 4:
            yield (
                fb.System(up, 2 - up, dim, force),
                tau,
                thermal_energy(potential, tau, dim, up == 2),
            )


@pytest.mark.validation
def test_the_total_error_is_calibrated():
    z = []
    for system, tau, exact in calibration_cases():
        rule = {"target_error": exact / 1000, "seconds": 30}
        answers = [fb.solve(system, tau, seed=seed, **rule) for seed in range(3)]
        z += [(a.energy.mean - exact) / a.energy.error for a in answers]
        print(system, tau, f"{exact:.4f}", *((a.energy, a.row()["beads"]) for a in answers))
    z = np.array(z)
    within = [int((np.abs(z) < errors).sum()) for errors in (1, 2)]
    spread = np.sqrt(np.mean(z**2))
    print(f"Of {len(z)}, {within} within one and two errors; deviation / error {spread:.2f}")
    for count, chance in zip(within, (0.6827, 0.9545), strict=True):
        assert count >= binom.ppf(0.005, len(z), chance)
    assert spread > 0.5


@pytest.mark.validation
@pytest.mark.parametrize(
    ("system", "tau", "target", "exact"),
    [
        (PAIR, 2, 0.05, thermal_energy(lambda r: 1 / r, 2, 2, False)),
        (fb.System(2, 1, 2, fb.Coulomb(2)), 2, 0.003, 8.9848),
        (fb.System(1, 1, 2, fb.Coulomb(2), confinement=fb.DoubleWell(1)), 2, 0.01, 3.71747),
        (fb.System(10, 10, 2, fb.Coulomb(1)), 1, 0.3, None),
    ],
    ids=["two", "three", "well", "twenty"],
)
def test_thermal_errors_are_neither_too_small_nor_too_wide(system, tau, target, exact):
    answers = [fb.solve(system, tau, target_error=target, seconds=60, seed=k) for k in range(40)]
    assert neither_too_small_nor_too_wide([answer.energy for answer in answers], exact)
    assert sum(bool(answer.warnings) for answer in answers) <= 1


@pytest.mark.validation
@pytest.mark.parametrize(
    ("system", "target", "exact"),
    [(PAIR, 0.05, 3), (fb.System(3, 0, 2, fb.Coulomb(2), field=2), 0.05, 9.203105)],
    ids=["two", "three in a field"],
)
def test_the_short_runs_of_a_ground_state_are_calibrated(system, target, exact):
    options = {
        "target_error": target,
        "seconds": 60,
        "angular_momentum": 3 if system.field else None,
    }
    answers = [fb.solve(system, np.inf, seed=seed, **options) for seed in range(40)]
    calibrated([answer.energy for answer in answers], exact)
    assert sum(bool(answer.warnings) for answer in answers) <= 1


def test_work_that_outlasts_the_time_allowed_is_given_up(monkeypatch):
    """The warm-up, and the tuning, would otherwise run to their ends however long they took."""
    monkeypatch.setattr("fermibeads.mc.solve.solution.GRACE", 0)
    for tau in 24, np.inf:
        answer = fb.solve(fb.System(2, 1, 2, fb.Coulomb(1)), tau, seconds=1e-4)
        assert (answer.finished, answer.runs) == (True, ())
        assert np.isnan(answer.energy.mean)
        assert "give it more seconds" in answer.warnings[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--tau 1e300 --frequencies 1e10,1", "each frequency must be from"),
        ("--tau 1 --frequencies 1e200,1", "each frequency must be from"),
        ("--tau 1e300", "tau must be from"),
        ("--tau 1e-300", "tau must be from"),
        ("--tau 1 --dim 100 --interaction coulomb:strength=1e300", "strength must be at most"),
        ("--tau 1 --dim 100 --interaction coulomb:strength=1e15", "too strong"),
        ("--tau 1 --interaction dipolar:strength=1e16", "too strong"),
        ("--tau inf --frequencies 1e200,1e200", "each frequency must be from"),
    ],
)
def test_numbers_past_the_limits_are_refused(cli, options, cause):
    force = "" if "interaction" in options else "--interaction coulomb:strength=1"
    said = cli(f"solve -n 2 {force} {options}")
    assert (said.code, cause in said.err) == (2, True), said.err


def test_two_particles_are_matched_in_a_hundred_dimensions():
    """To first order the force adds <1 / r> = Gamma((D - 1) / 2) / (sqrt(2) Gamma(D / 2))."""
    pair = fb.System(1, 1, 100, fb.Coulomb(1))
    first_order = 50 + gamma(49.5) / gamma(50) / 2**0.5
    assert RadialPair.of(pair).levels[0, 0] == pytest.approx(first_order, abs=1e-4)
    assert abs(pair_error(pair, 4, 3)) < 1e-3
