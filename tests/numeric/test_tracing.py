"""Under jit, vmap and grad a number is right, NaN, or refused."""

from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest

import fermibeads as fb
from fermibeads.numeric import discrete_kernel, energy_kernel, kernel_source, log_z_kernel

SIX = fb.System(6)
DOT = fb.System(1, 1, interaction=fb.Coulomb(strength=1))
QUANTITIES = ("log_z", "energy", "free_energy", "entropy", "heat_capacity")
ESTIMATORS = ("hamiltonian", "thermodynamic")


@pytest.fixture(autouse=True)
def x64():
    with jax.enable_x64(True):
        yield


def coupled(up=6, down=0, dim=2, **coupling):
    return fb.System(up, down, dim, fb.Harmonic(**coupling))


def assert_derivatives(function, oracle, points):
    """Both map a point to a dict of numbers, which are differentiated in its first entry."""

    def derivatives(point):
        slopes = jax.jacrev(lambda x: (function(x, *point[1:]),) * 2, has_aux=True)
        (first, value), (second, _) = jax.jvp(slopes, (point[0],), (1.0,))
        return value, first, second

    found = jax.jit(jax.vmap(derivatives))(np.array(points, float))
    for i, (first, *rest) in enumerate(points):
        rest = [Fraction(str(x)) for x in rest]
        expected = oracles.derivatives(lambda x, rest=rest: oracle(x, *rest), first)
        for order, values in enumerate(found):
            for key, value in values.items():
                error = oracles.error(float(value[i]), expected[key][order])
                assert error < 1e-10, (key, order, points[i])


@pytest.mark.parametrize(("n", "dim"), [(1, 2), (6, 2), (4, 3)])
@pytest.mark.long_after(1)
def test_two_derivatives_of_the_kernels(n, dim):
    assert_derivatives(
        lambda w: {"log_z": log_z_kernel(n, dim)(w), "energy": energy_kernel(n, dim)(w)},
        lambda w: oracles.continuum(fb.System(n, dim=dim), w, 3000),
        [[1e-6], [0.1], [3], [40], [690]],
    )


def test_the_standalone_module_has_the_same_derivatives_with_huge_coefficients():
    """In 30 dimensions Q(1) is 1e161, and its square overflows."""
    module = {}
    exec(kernel_source(9, 30), module)
    assert_derivatives(
        lambda w: {name: module[name](w) for name in ("log_z", "energy")},
        lambda w: oracles.continuum(fb.System(9, dim=30), w, 500),
        [[1e-3], [1], [40]],
    )
    assert np.isnan(jax.jit(jax.vmap(jax.grad(module["log_z"])))(np.array([0, np.inf]))).all()
    with pytest.raises(ValueError, match="w is float32"):
        module["energy"](np.float32(1))


@pytest.mark.long
def test_slopes_in_the_strength_are_not_zero():
    def both(s):
        system = coupled(strength=s)
        return fb.energy(system, 4.0), fb.thermo(system, 1.0).free_energy

    def expected(s):
        cold, warm = (oracles.continuum(coupled(strength=s), tau, 99) for tau in (4, 1))
        return {"energy": cold["energy"], "free_energy": warm["free_energy"]}

    slopes = [float(slope) for _, slope, _ in oracles.derivatives(expected, 0.1).values()]
    assert slopes == pytest.approx([52.0776, 59.19], rel=1e-4)
    assert jax.jacrev(both)(0.1) == pytest.approx(slopes, rel=1e-12)


@pytest.mark.long
@pytest.mark.parametrize(
    ("statistics", "arguments", "points"),
    [
        ("fermi", lambda tau: (coupled(strength=0.1), tau), [[0.01], [4], [200]]),
        ("fermi", lambda s, tau: (coupled(3, 2, 3, strength=s), tau), [[0, 1], [-0.09, 99]]),
        # The relative motion is all that is warm, and bosons lack its first level.
        ("bose", lambda f, tau: (coupled(4, frequency=f), tau), [[1, 2], [0.1, 600], [1e-5, 1e5]]),
    ],
    ids=["tau", "strength", "frequency"],
)
def test_thermodynamics_hot_and_cold(statistics, arguments, points):
    def found(*point):
        result = fb.thermo(*arguments(*point), statistics=statistics)
        return {name: getattr(result, name) for name in QUANTITIES}

    def expected(*point):
        return oracles.continuum(*arguments(*point), 1500, 1 if statistics == "bose" else -1)

    assert_derivatives(found, expected, points)


@pytest.mark.long
def test_a_thermo_comes_out_of_jit_and_vmap_with_its_permutation_sign():
    def sign(f):
        fermi, bose = (oracles.continuum(coupled(4, frequency=f), 2, 99, s) for s in (-1, 1))
        return {"sign": oracles.context(99).exp(fermi["log_z"] - bose["log_z"])}

    def thermo(f):
        return fb.thermo(coupled(4, frequency=f), 2)

    assert_derivatives(lambda f: {"sign": thermo(f).permutation_sign}, sign, [[0.5]])
    batch = jax.jit(jax.vmap(thermo))(np.array([0.5, -1]))
    np.testing.assert_allclose(batch.permutation_sign, [float(sign(0.5)["sign"]), np.nan], 1e-12)
    np.testing.assert_allclose(batch.entropy, [thermo(0.5).entropy, np.nan], 1e-12)


@pytest.mark.parametrize(
    ("steps", "arguments", "points"),
    [
        (400, lambda tau: (SIX, tau, fb.bb3()), [[0.01], [4], [40]]),
        (16, lambda t, tau: (SIX, tau, fb.bb3(t)), [[0.25, 1], [0.3, 40]]),
        (3, lambda s: (coupled(2, 1, strength=s), 5, fb.pa()), [[0], [0.3]]),
    ],
    ids=["tau", "parameter", "strength"],
)
@pytest.mark.long
def test_two_derivatives_of_discrete_energies(steps, arguments, points):
    assert_derivatives(
        lambda *x: {e: fb.energy(*arguments(*x), steps=steps, estimator=e) for e in ESTIMATORS},
        lambda *x: oracles.discrete(*arguments(*x), steps, 600),
        points,
    )


def test_the_exact_propagator_when_cold():
    system = coupled(2, dim=1, frequency=0.25)
    assert_derivatives(
        lambda tau: {"energy": fb.energy(system, tau)},
        lambda tau: oracles.continuum(system, tau, 900),
        [[40], [400]],
    )


def stages(*rows):
    return fb.Propagator([fb.Stage(*row) for row in rows])


def energy_of(propagator):
    return fb.energy(SIX, 4, propagator)


@pytest.mark.parametrize(
    ("function", "good", "bad"),
    [
        (lambda x: energy_of(fb.fourth_order([x, 0.5, x])), 0.25, [0.2, -0.25]),
        (lambda x: energy_of(fb.fourth_order([x, 0.5, 0.5 - x])), 0.25, [0.1]),
        (lambda x: energy_of(fb.fourth_order([0.25] * 4, [0.25, x, 0.25])), 0.5, [0.6]),
        (lambda x: energy_of(fb.bb5(x, 0.3)), 0.15, [0, 0.2, 0.3, np.nan]),
        (lambda x: energy_of(stages((0, x), (1, 0.5))), 0.5, [0.4, np.inf]),
        (lambda x: energy_of(stages((x, 0.5), (1, 0.5))), 0, [0.1]),
        (lambda x: energy_of(stages((0, 0.5, x), (1, 0.5, 0))), 0, [0.1]),
        (lambda x: fb.energy(SIX, x, fb.bb3(0.1)), 1, [50, 0, -1, np.inf]),
        (lambda x: fb.energy(coupled(1, strength=x), 4), 0.1, [-0.5, -1, np.inf]),
        (lambda x: fb.thermo(coupled(frequency=x), 4).entropy, 0.5, [0, -0.5]),
        (lambda x: fb.thermo(SIX, x).heat_capacity, 4, [0, -4, np.inf]),
        (log_z_kernel(6), 4, [0, -4, np.inf]),
    ],
)
@pytest.mark.long_after(3)
def test_what_is_refused_untraced_is_nan_traced(function, good, bad):
    for x in bad:
        with pytest.raises(fb.InputError):
            function(x)
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(function)))(np.array([good, *bad], float))
    assert values[0] == pytest.approx(float(function(good)), rel=1e-13)
    assert np.isfinite(slopes[0])
    assert np.isnan([values[1:], slopes[1:]]).all()


def test_grad_alone_gives_nan_too():
    assert np.isnan(jax.value_and_grad(lambda s: fb.energy(coupled(strength=s), 4))(-1.0)).all()


def test_lists_that_hold_tracers():
    found = jax.jit(lambda x: fb.energy(SIX, [[x, 2], (Fraction(1, 2), 3 * x)]))(1)
    expected = [float(oracles.continuum(SIX, tau, 50)["energy"]) for tau in (1, 2, 0.5, 3)]
    np.testing.assert_allclose(found, np.reshape(expected, (2, 2)), rtol=1e-13)


def test_plain_numbers_stay_plain_inside_jit():
    taus = np.linspace(1, 2, 1000)
    found = jax.jit(lambda x: x * fb.energy(SIX, taus)[-1])(1.0)
    assert oracles.error(float(found), oracles.continuum(SIX, 2, 50)["energy"]) < 1e-13


REFUSED = {
    "n": lambda x: fb.System(x),
    "down": lambda x: fb.System(1, x),
    "steps": lambda x: fb.energy(SIX, 1, steps=x),
    "digits": lambda x: fb.thermo(SIX, 1, digits=x),
    "statistics": lambda x: fb.thermo(SIX, 1, statistics=x),
    "kernel": energy_kernel,
    "coulomb": lambda x: fb.Coulomb(trap=x),
    "dipolar": fb.Dipolar,
    "dressing": lambda x: fb.Dressing(1, like=[x]),
    "sample tau": lambda x: fb.sample(SIX, x),
    "sample coupling": lambda x: fb.sample(coupled(strength=x), 1),
    "sample propagator": lambda x: fb.sample(SIX, 1, fb.vb2(x)),
    "optimize coupling": lambda x: fb.optimize(coupled(strength=x), "pa"),
    "optimize propagator": lambda x: fb.optimize(SIX, fb.vb2(x)),
    "optimize a dot": lambda x: fb.optimize(DOT, fb.vb2(x)),
    "optimize bounds": lambda x: fb.optimize(SIX, "pa", bounds={"tau": (x, 2)}),
    "grid tau": lambda x: fb.Grid(SIX, [1, x]),
    "grid coupling": lambda x: fb.Grid(coupled(frequency=x), 1),
    "grid propagator": lambda x: fb.Grid(SIX, 1, fb.vb2(x)),
    "ground state": lambda x: fb.symbolic.ground_state(coupled(strength=x)),
    "closed form": lambda x: fb.symbolic.discrete_energy(SIX, fb.vb2(x)),
    "hyperbolic": lambda x: fb.symbolic.partition_function(2, hyperbolic=x),
    "factor": lambda x: fb.symbolic.potential(x),
    "step": lambda x: fb.symbolic.rho_h(fb.pa(), x),
}


@pytest.mark.parametrize("name", REFUSED)
def test_any_other_traced_argument_is_refused(name):
    for transform in jax.grad, jax.jit:
        with pytest.raises(fb.InputError, match="cannot be traced"):
            transform(REFUSED[name])(1.0)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: fb.thermo(SIX, x, digits=20), "digits cannot"),
        (lambda x: fb.energy(coupled(strength=x), 1, digits=20), "digits cannot"),
        (lambda x: fb.thermo(fb.System(500), x), "at most 150 for a kernel"),
        (lambda x: coupled(strength=x * jnp.ones(2)), "one number"),
        (lambda x: fb.energy(SIX, x > 0), "must be real"),
        (lambda x: fb.bb3(1j * x), "must be real"),
        (lambda x: fb.bb5(x, fb.symbolic.w), "both SymPy"),
        (lambda x: energy_kernel(3)(np.float32(1)), "^w is float32"),
        (lambda x: fb.thermo(SIX, [x, x.astype("float32")]), "^tau is float32"),
        (lambda x: fb.bb4(x, x.astype("float32")), "^share is float32"),
        (lambda x: coupled(strength=x.astype("bfloat16")), "^strength is bfloat16"),
    ],
)
def test_a_refusal_names_its_cause(function, message):
    with pytest.raises(fb.InputError, match=message):
        jax.jit(function)(0.25)


@pytest.mark.long
def test_propagators_and_systems_are_arguments():
    def expected(t):
        return oracles.discrete(coupled(frequency=0.5), 4, fb.bb3(t), 1)

    value, slope, _ = map(float, oracles.derivatives(expected, 0.3)["hamiltonian"])
    system = coupled(frequency=0.5)
    energy = jax.jit(lambda system, propagator: discrete_kernel(system)(4, propagator))
    assert energy(system, fb.fourth_order([0.3, 0.4, 0.3])) == pytest.approx(value, rel=1e-13)
    gradient = jax.jit(jax.grad(energy, 1))(system, fb.bb3(0.3))
    assert dict(gradient.parameters) == {"t": pytest.approx(slope, rel=1e-12)}
    batch = jax.tree.map(lambda t: np.array([t, 0.6]), fb.bb3(0.3))
    np.testing.assert_allclose(jax.vmap(energy, (None, 0))(system, batch), [value, np.nan], 1e-13)
    with pytest.raises(fb.InputError, match="no exact energy"):
        energy(system, fb.dressed())
