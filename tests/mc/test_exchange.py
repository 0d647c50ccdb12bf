"""Bosons and any weight xi of an exchange, against closed forms and diagonalisation."""

from itertools import permutations
from math import hypot, log

import jax.numpy as jnp
import numpy as np
import pytest
from calibration import neither_too_small_nor_too_wide
from oracles import primitive_bosons
from references import label, table
from three_body import energy_on_a_line
from two_body import on_a_line, with_exchange

import fermibeads as fb
from fermibeads.mc import Run, make_plan
from fermibeads.mc.backend.arrays import float64
from fermibeads.mc.hamiltonian.forces import Force
from fermibeads.mc.pimc.permuted_paths import PermutedPaths
from fermibeads.methods.crosscheck import agrees, compared, exact_means
from fermibeads.methods.solving import unsolved

pytestmark = pytest.mark.filterwarnings("ignore::fermibeads.mc.SamplingWarning")
FOUR = fb.System(4, interaction=fb.Harmonic(frequency=0.7))
GAUSSIAN = fb.Gaussian(strength=3, width=0.5)
VALIDATION = pytest.mark.validation


def near(estimate, exact, largest, doubt=0):
    return (
        abs(estimate.mean - exact) < 4 * hypot(estimate.error, doubt) and estimate.error < largest
    )


def checked(system, tau, propagator, steps, xi, sweeps=1024):
    options = {"seed": 1, "sweeps": sweeps, "chains": 128, "control_variates": False}
    run = Run(make_plan(system, tau, propagator, steps=steps, statistics=xi, **options))
    return compared(run, exact_means(run.plan))


def spring(r):
    """Harmonic pairs of strength 0.1, in a form that `solve` does not know to be solvable."""
    return 0.1 * r * r


# The exact side


@pytest.mark.parametrize(("dim", "tau", "xi"), [(2, 2, 1), (2, 0.7, -0.5), (3, 4, 0), (2, 3, -1)])
def test_the_exact_superfluid_fraction_is_that_of_a_sum_over_levels(dim, tau, xi):
    found = fb.thermo(fb.System(2, 0, dim, fb.Harmonic(strength=0.1)), tau, statistics=xi)
    exact = with_exchange(spring, tau, dim, xi)["superfluid_fraction"]
    assert found.superfluid_fraction == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("tau", [1e-6, 0.3, 50, 1e4])
def test_one_particle_has_its_closed_form_at_any_temperature(tau):
    """I = tau <L^2> = tau / (2 sinh^2(tau / 2)), and I_classical = coth(tau / 2)."""
    exact = tau**2 / 6 if tau < 1e-3 else 1 - tau / np.sinh(min(tau, 700))
    assert fb.thermo(fb.System(1), tau).superfluid_fraction == pytest.approx(exact, rel=1e-11)


def test_a_cold_elongated_trap_keeps_the_inertia_of_irrotational_flow():
    """I / I_classical = ((<x^2> - <y^2>) / (<x^2> + <y^2>))^2, for the ground state."""
    found = fb.thermo(fb.System(5, frequencies=(1, 3)), [60, 90], statistics="bose")
    assert found.superfluid_fraction == pytest.approx([1 - 0.5**2] * 2, abs=1e-12)


def test_the_exact_fraction_is_refused_where_it_is_not_defined():
    for system in fb.System(2, dim=1), fb.System(2, field=1):
        with pytest.raises(fb.InputError, match="superfluid fraction"):
            _ = fb.thermo(system, 1).superfluid_fraction
        assert "superfluid_fraction" not in fb.solve(system, 1, statistics="bose").row()
    found = fb.solve(FOUR, 2, statistics="bose").superfluid_fraction
    assert found.mean == fb.thermo(FOUR, 2, statistics="bose").superfluid_fraction


def test_the_two_body_oracle_has_the_reference_values():
    found = with_exchange(lambda r: 2 / r, 2, 2, 0.5)
    assert (found["energy"], found["superfluid_fraction"]) == pytest.approx((4.33749, 0.3634), 2e-4)


# The sampler


def test_the_exchanges_of_every_permutation_are_counted():
    every = np.array(list(permutations(range(5)))).T
    with float64():
        paths = PermutedPaths(jnp.zeros((2, 1, 5, 120)), jnp.asarray(every))
        counts, parities = np.bincount(paths.exchanges()), paths.parity()
    assert counts.tolist() == [1, 10, 35, 50, 24]  # Stirling's numbers of the first kind
    assert np.array_equal(parities, np.linalg.det(np.eye(5)[every.T]).round())


@pytest.mark.parametrize(("tau", "xi"), [(2, 1), (2, 0.3), (2, 0), (1.5, -0.5), (12, 1), (12, 0)])
def test_harmonic_pairs_have_their_exact_means_and_distributions(tau, xi):
    row = checked(FOUR, tau, "exact", 4, xi)
    assert agrees(row), row
    assert row["superfluid_fraction_error"] < 0.02
    assert abs(row["superfluid_fraction_sigmas"]) < 4
    assert max(row["density_sigmas"], row["pair_distribution_sigmas"]) < 5.5
    assert row["warnings"] == []
    exact = fb.thermo(FOUR, tau, statistics=xi).permutation_sign
    assert row.get("exact_sign", 1) == pytest.approx(exact, rel=1e-12)
    assert ("fermion_sign" in row) == (xi == 1)
    if xi == 1:
        off = row["fermion_sign"] - fb.thermo(FOUR, tau).permutation_sign
        assert abs(off) < 4 * row["fermion_sign_error"] < 0.03


@pytest.mark.long
@pytest.mark.parametrize(
    ("system", "tau", "propagator", "steps", "xi"),
    [
        (fb.System(3, 2, 3, fb.Harmonic(strength=0.2)), 1.5, "bb3", 2, -0.3),
        (fb.System(5, dim=1), 2, "pa", 1, -0.2),
        (fb.System(6, interaction=fb.Harmonic(frequency=1.5)), 0.2, "exact", 1, 1),
        (fb.System(3, confinement="double-well:a=1.5,tilt=0.2"), 2, "pa", 6, -0.5),
        pytest.param(fb.System(1), 3, "pa", 6, 1, marks=VALIDATION),
        pytest.param(fb.System(7, 0, 3, frequencies=(1, 1, 3)), 2, "exact", 1, 1, marks=VALIDATION),
    ],
    ids=["two spins", "one bead", "hot", "wells", "one particle", "flat"],
)
def test_other_paths_agree_too(system, tau, propagator, steps, xi):
    row = checked(system, tau, propagator, steps, xi, sweeps=2048)
    assert agrees(row), row
    assert ("exact_sign" in row) == (xi < 0)


@pytest.mark.long
def test_a_negative_partition_function_gives_no_energy():
    """When cold, the sign of three particles is (1 + xi)(1 + 2 xi) over the same at |xi|."""
    three = fb.System(3, interaction=FOUR.interaction)
    run = fb.sample(three, 20, "exact", steps=4, statistics=-0.7, seed=1, sweeps=1024)
    assert near(run.sign, 0.3 * -0.4 / (1.7 * 2.4), 0.003)
    assert np.isnan(run.hamiltonian.mean)
    assert "is negative" in run.warnings[0]


def test_check_fails_on_a_wrong_sign_or_fraction():
    row = checked(FOUR, 1.5, "exact", 4, -0.5)
    assert not agrees(row | {"sign_sigmas": 5})
    assert not agrees(row | {"superfluid_fraction_sigmas": -5})


@pytest.mark.long
def test_an_elongated_trap_gets_short_steps_or_no_superfluid_fraction():
    system = fb.System(3, frequencies=(1, 2))
    run = fb.sample(system, 1, statistics="bose", seed=1, sweeps=2048)
    exact = fb.thermo(system, 1, statistics="bose").superfluid_fraction
    assert near(run.superfluid_fraction, exact, 0.004)
    assert not make_plan(system, 1, "exact", statistics="bose").has_inertia


@pytest.mark.long
def test_the_fraction_is_about_the_origin_of_the_users_coordinates():
    """A round trap at the distance d from the axis adds n d^2 to both moments of inertia."""
    shifted = fb.System(2, confinement=lambda r: ((r[0] - 1) ** 2 + r[1] ** 2) / 2)
    run = fb.sample(shifted, 2, "exact", steps=16, statistics="bose", seed=1, sweeps=1024)
    centred = fb.thermo(fb.System(2), 2, statistics="bose")
    classical = centred.energy  # by the virial theorem
    exact = centred.superfluid_fraction * classical / (classical + 2)
    assert near(run.superfluid_fraction, exact, 0.01)
    assert run.last_paths.positions[..., 0].mean() == pytest.approx(1, abs=0.12)


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    ("force", "potential", "tau", "steps", "xi"),
    [
        (fb.Coulomb(2), lambda r: 2 / r, 8, 12, 1),
        (fb.Coulomb(40), lambda r: 40 / r, 12, 16, 1),
        (fb.Coulomb(40), lambda r: 40 / r, 24, 48, 0),
        (fb.Dipolar(30), lambda r: 30 / r**3, 6, 32, -0.5),
    ],
    ids=["cold", "strong", "winding", "dipolar"],
)
def test_a_cold_pair_finds_its_permutations_and_windings(force, potential, tau, steps, xi):
    """A sampler that stays in one permutation misses the fraction by far more than its error."""
    system, exact = fb.System(2, interaction=force), with_exchange(potential, tau, 2, xi)
    run = fb.sample(system, tau, "matched", steps=steps, statistics=xi, seed=1, sweeps=1536)
    assert near(run.thermodynamic, exact["energy"], 0.005)
    assert near(run.superfluid_fraction, exact["superfluid_fraction"], 0.012)
    assert run.faults("thermodynamic") == []


@pytest.mark.long
def test_permutations_and_determinants_give_fermions_the_same_energy():
    dot, options = fb.System(3, interaction=fb.Coulomb(8)), {"steps": 8, "seed": 1, "sweeps": 2048}
    one, other = (fb.sample(dot, 4, "matched", statistics=xi, **options) for xi in (-1, -0.999999))
    assert near(other.thermodynamic, one.thermodynamic.mean, 0.01, one.thermodynamic.error)
    assert other.sign.mean < one.sign.mean


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(row, marks=pytest.mark.long if i in (3, 8) else VALIDATION)
        for i, row in enumerate(table("exchange"))
    ],
    ids=label,
)
def test_reference_rows(row):
    system, tau = fb.System(int(row["n"]), interaction=row["interaction"]), float(row["tau"])
    exact, options = float(row["energy"]), {"statistics": row["xi"], "seed": 1}
    if row["beads"] == "inf":
        found = fb.solve(system, tau, target_error=1e-3 * exact, **options)
        assert near(found.energy, exact, 1.1e-3 * exact)
        assert near(found.superfluid_fraction, float(row["superfluid_fraction"]), 0.05)
    else:
        found = fb.sample(system, tau, "pa", steps=int(row["beads"]), sweeps=4096, **options)
        assert near(found.thermodynamic, exact, 1e-3 * exact, float(row["error"]))


@pytest.mark.long
def test_three_coulomb_bosons_have_the_energy_of_independently_drawn_paths():
    dot = fb.System(3, interaction=fb.Coulomb(0.5))
    run = fb.sample(dot, 1, "pa", steps=4, statistics="bose", seed=1, sweeps=4096)
    exact, doubt = primitive_bosons(3, 0.5, 1, 4, 1_000_000)
    assert doubt < 0.005
    assert near(run.thermodynamic, exact, 0.005, doubt)


@pytest.mark.long
def test_solve_has_the_free_energy_and_the_distributions_of_bosons():
    hidden = fb.System(4, interaction=fb.PairPotential(spring))
    found = fb.solve(hidden, 1.5, statistics="bose", thermodynamics=True, target_error=0.1, seed=1)
    system = fb.System(4, interaction=fb.Harmonic(strength=0.1))
    exact = fb.thermo(system, 1.5, statistics="bose")
    for name in "energy", "free_energy", "entropy", "heat_capacity", "superfluid_fraction":
        assert near(getattr(found, name), getattr(exact, name), 0.75), name
    found = fb.solve(hidden, 1.5, statistics="bose", target_error=0.004, seed=1)
    for part, function in (
        (found.density["up"], fb.density),
        (found.pair_distribution["up-up"], fb.pair_distribution),
    ):
        (true,) = function(system, 1.5, part.r, statistics="bose").values()
        counted = true > 0.1 * true.max()
        assert (abs(part.mean - true) < 5 * part.error + 0.003 * true.max())[counted].all()
        assert np.median((part.error / true)[counted]) < 0.05


# One dimension


def gaussian_on_a_line(r):
    return 3 * np.exp(-4 * r * r) / (np.pi / 4) ** 0.5


@pytest.mark.long
@pytest.mark.parametrize(
    ("up", "down", "xi", "force", "potential"),
    [
        (1, 1, -1, GAUSSIAN, gaussian_on_a_line),
        pytest.param(2, 0, 1, GAUSSIAN, gaussian_on_a_line, marks=VALIDATION),
        (1, 1, -1, fb.Coulomb(1), lambda r: 1 / r),
        pytest.param(2, 0, 0.5, fb.Coulomb(1), lambda r: 1 / r, marks=VALIDATION),
    ],
    ids=["two spins", "bosons", "impenetrable spins", "impenetrable xi"],
)
def test_solve_takes_any_pair_on_a_line(up, down, xi, force, potential):
    """Coulomb's force cannot be passed, which leaves the odd levels, once for each parity."""
    system, is_hard = fb.System(up, down, 1, force), isinstance(force, fb.Coulomb)
    found = fb.solve(system, 2, statistics=xi, thermodynamics=True, target_error=0.03, seed=1)
    energy, log_z = on_a_line(potential, 2, -1 if is_hard else 0 if down else xi)
    assert near(found.energy, energy, 0.03)
    assert near(found.free_energy, -(log_z - log(2) * (not down)) / 2, 0.03)
    assert found.warnings == []


@pytest.mark.long
@pytest.mark.parametrize(("up", "down", "xi", "strength"), [(3, 0, 1, -3), (2, 1, -1, 10)])
def test_three_particles_get_steps_that_resolve_a_finite_force(up, down, xi, strength):
    """From steps that suit two particles, the limits would be 0.055 low and 0.27 high."""
    system = fb.System(up, down, 1, fb.Gaussian(strength, 0.5))
    found = fb.solve(system, 4, statistics=xi, target_error=0.012, seed=1)
    exact = energy_on_a_line(lambda r: strength / 3 * gaussian_on_a_line(r), 4, xi == 1)
    assert near(found.energy, exact, 0.0121)
    assert make_plan(system, 4, statistics=xi).steps >= 24


def test_a_softened_coulomb_force_keeps_its_long_steps_in_the_plane():
    force = fb.PairPotential(lambda r: 2 / jnp.sqrt(r * r + 0.01))
    assert unsolved(fb.System(3, 3, 2, force), 4).bead_counts[0] == 3


@pytest.mark.parametrize(
    ("force", "cause"),
    [(fb.Gaussian(3, 0.003), "too narrow"), (fb.Gaussian(-1000, 5), "too strong")],
)
def test_a_force_that_the_matched_action_cannot_fit_is_refused(force, cause):
    with pytest.raises(fb.InputError, match=cause):
        make_plan(fb.System(2, 0, 1, force), 6, "matched", steps=2, statistics="bose")


@pytest.mark.long
def test_impenetrable_spins_lie_in_every_order():
    run = fb.sample(fb.System(2, 1, 1, fb.Coulomb(5)), 2, seed=1, sweeps=2048)
    up, down = run.density["up"], run.density["down"]
    size = min(len(up.mean), len(down.mean))
    off, error = up.mean[:size] - 2 * down.mean[:size], up.error[:size] + 2 * down.error[:size]
    assert (abs(off) < 5 * error + 1e-3).all()
    assert up.error.max() < 0.03 * up.mean.max()


# The Gaussian force


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_gaussian_force_has_its_strength_as_its_integral(dim):
    r, force = np.linspace(1e-9, 6, 6001), Force.of(fb.System(2, dim=dim, interaction=GAUSSIAN))
    phi, virial = force.tabulated(r)
    shell = [2, 2 * np.pi * r, 4 * np.pi * r * r][dim - 1]
    assert np.trapezoid(phi * shell, r) == pytest.approx(3, rel=1e-5)
    with float64():
        value, slope, curvature = map(np.asarray, force(jnp.asarray(r * r)))
    first = np.gradient(phi, r)
    assert np.allclose([value, slope * r * r], [phi, virial], rtol=1e-12)
    assert np.allclose((slope * r)[2:], first[2:], atol=1e-3)
    assert np.allclose(curvature[2:], np.gradient(first, r)[2:], atol=1e-3)


@pytest.mark.parametrize("strength", [3, -3])
def test_a_diagonalisation_takes_the_gaussian_force(strength):
    (level,) = fb.levels(fb.System(1, 1, interaction=fb.Gaussian(strength, 0.5)), 1)
    exact = with_exchange(lambda r: 4 * strength / np.pi * np.exp(-4 * r * r), 40, 2, 0)["energy"]
    assert level.energy.mean == pytest.approx(exact, abs=max(level.energy.error, 1e-5))


# Paths, files and commands


@pytest.mark.parametrize("xi", [-1, -0.5])
def test_the_last_paths_give_the_sign_and_the_potential_energy(xi):
    run = fb.sample(FOUR, 1.5, "exact", steps=4, statistics=xi, seed=1, sweeps=64, chains=2048)
    paths = run.last_paths
    x, signs = paths.positions, paths.signs
    assert (x.shape, paths.beads_per_step) == ((2048, 4, 4, 2), 1)
    pairs = ((x[:, :, None] - x[:, :, :, None]) ** 2).sum(axis=(2, 3, 4)) / 2
    potential = ((x**2).sum(axis=(2, 3)) / 2 + (0.7**2 - 1) / 8 * pairs).mean(axis=1)
    exact = fb.thermo(FOUR, 1.5, statistics=xi).energy / 2  # by the virial theorem
    residuals = signs * (potential - exact)
    assert abs(residuals.mean()) < 4 * residuals.std() / 2048**0.5
    if xi == -1:
        links = -((x[:, :, :, None] - np.roll(x, -1, 1)[:, :, None]) ** 2).sum(axis=-1)
        width = np.sinh(0.7 * 1.5 / 4) / 0.7
        expected = np.sign(np.linalg.det(np.exp(links / (2 * width)))).prod(axis=1)
    else:
        expected = np.linalg.det(np.eye(4)[paths.permutations]).round()
    assert np.array_equal(signs, expected)
    assert signs.min() == -1


def test_a_resumed_run_of_bosons_has_the_numbers_of_an_unbroken_one(tmp_path):
    options = {"steps": 4, "statistics": "bose", "seed": 1, "chains": 128}
    fb.save(fb.sample(FOUR, 2, "exact", sweeps=100, **options), path := tmp_path / "bosons.nc")
    (resumed,), whole = (
        fb.resume(path, sweeps=256),
        fb.sample(FOUR, 2, "exact", sweeps=256, **options),
    )
    assert resumed.row()["statistics"] == "bose"
    for name in "hamiltonian", "superfluid_fraction", "fermion_sign":
        assert getattr(resumed, name) == getattr(whole, name) == getattr(fb.load(path)[0], name)


def test_a_study_scans_the_statistics(tmp_path):
    options = {"steps": 4, "seed": 1, "sweeps": 256, "chains": 128}
    grid = fb.Grid(FOUR, 1.5, "exact", statistics=["bose", 0, "xi=-0.5"], **options)
    for xi, result in zip((1, 0, -0.5), fb.study(grid, tmp_path / "scan"), strict=True):
        assert near(result.hamiltonian, fb.thermo(FOUR, 1.5, statistics=xi).energy, 0.1)


def test_the_commands_take_the_statistics(cli):
    words = "-n 4 --interaction harmonic:frequency=0.7 --tau 1.5 --propagator exact --steps 4"
    words += " --seed 1 --chains 128 --sweeps 256 --statistics xi=-0.5"
    (row,) = cli(f"sample {words} --format json").rows()
    assert (row["statistics"], row["superfluid_fraction_error"] > 0) == ("xi=-0.5", True)
    checked = cli(f"check {words}")
    assert (checked.code, "exact_sign" in checked.out) == (0, True)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("sample -n 3 --field 1 --tau 1 --statistics bose", "In a field only fermions"),
        ("solve -n 3 --field 1 --tau 1 --statistics 0 --interaction coulomb:strength=1", "field"),
        ("solve -n 3 --tau inf --statistics bose --interaction coulomb:strength=1", "finite tau"),
        (
            "sample -n 3 --interaction coulomb:strength=1 --propagator dressed --statistics 1",
            "fermi",
        ),
        ("sample -n 3 --tau 1 --statistics xi=1.5", "from -1 to 1"),
        ("sample -n 3 --tau 1 --interaction gaussian:strength=3", "needs width"),
        ("sample -n 3 --tau 1 --interaction gaussian:strength=3,width=0", "width must be positive"),
        ("sample -n 3 --tau 1 --interaction gaussian:strength=3,width=1e-9", "width must be from"),
        ("sample -n 3 --tau 1 --interaction gaussian:strength=1e300,width=1", "within 1e+06"),
        ("thermo -n 3 --tau 1 --interaction gaussian:strength=3,width=1", "no exact answer"),
    ],
)
def test_what_cannot_be_sampled_is_refused(cli, line, cause):
    result = cli(line)
    assert (result.code, cause in result.err) == (2, True), result.err


def test_a_weakly_singular_force_is_refused_where_particles_meet_on_a_line():
    system = fb.System(1, 1, 1, fb.PairPotential(lambda r: r**-0.5))
    with pytest.raises(fb.InputError, match="weaker than 1 / r"):
        fb.solve(system, 1)


# The errors


@VALIDATION
def test_the_errors_of_a_cold_pair_are_calibrated():
    system = fb.System(2, interaction=fb.Coulomb(2))
    found = [fb.solve(system, 8, statistics=1, target_error=0.01, seed=k) for k in range(40)]
    verdicts = [
        neither_too_small_nor_too_wide([getattr(x, name) for x in found], exact)
        for name, exact in [("energy", 3.72142), ("superfluid_fraction", 0.9966)]
    ]
    assert all(verdicts)
    assert sum(bool(answer.warnings) for answer in found) <= 1


@VALIDATION
@pytest.mark.parametrize(
    ("system", "tau", "propagator", "steps"),
    [
        (fb.System(16, interaction=fb.Harmonic(frequency=1.5)), 4, "exact", 8),
        (fb.System(6, interaction=fb.Coulomb(4)), 8, "matched", 8),
    ],
    ids=["sixteen", "six"],
)
def test_the_errors_of_cold_bosons_are_calibrated(system, tau, propagator, steps):
    options = {"steps": steps, "statistics": "bose", "sweeps": 256, "chains": 64}
    runs = [fb.sample(system, tau, propagator, seed=seed, **options) for seed in range(40)]
    exact = fb.thermo(system, tau, statistics="bose") if system.solvable else None
    verdicts = [
        neither_too_small_nor_too_wide([getattr(run, name) for run in runs], exact and value())
        for name, value in [
            ("thermodynamic", lambda: exact.energy),
            ("superfluid_fraction", lambda: exact.superfluid_fraction),
        ]
    ]
    assert all(verdicts)
