from fractions import Fraction
from functools import reduce
from operator import mul

import numpy as np
import oracles
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import fermibeads as fb
from fermibeads.strategies import contractions, propagators, times
from fermibeads.symbolic import (
    Contraction,
    contract,
    epsilon,
    gaussians,
    gradient,
    kinetic,
    potential,
    rho_h,
    rho_t,
    step_series,
)

weights = times(0.01, 3).map(sp.Rational)
factors = st.lists(st.tuples(st.sampled_from([kinetic, potential, gradient]), weights), min_size=1)
operators = st.builds(Contraction, weights, weights, weights)


def matrix(kind, weight, frequency=1):
    if kind is kinetic:
        return sp.Matrix([[1, weight], [0, 1]])
    strength = frequency**2 if kind is potential else 2 * frequency**4
    return sp.Matrix([[1, 0], [weight * strength, 1]])


def test_the_identity_in_symbols():
    a, b, c = sp.symbols("a b c")
    kappa = a + a * b * c + c
    assert kinetic(a) * potential(b) * kinetic(c) == Contraction(
        b * c / kappa, kappa, a * b / kappa
    )


@oracles.seeded(50)
@given(factors, weights)
def test_contraction_equals_transfer_matrices(factors, frequency):
    found = reduce(mul, (f(x) if f is kinetic else f(x, frequency) for f, x in factors))
    expected = reduce(mul, (matrix(f, x, frequency) for f, x in factors))
    left, right = matrix(potential, found.nu), matrix(potential, found.mu)
    assert left * matrix(kinetic, found.kappa) * right == expected
    assert found.zeta == expected.trace() / 2


@oracles.seeded()
@given(operators, operators, operators)
def test_associativity(a, b, c):
    assert (a * b) * c == a * (b * c)


@oracles.seeded()
@given(operators, st.integers(1, 9))
def test_powers_equal_repeated_contraction_and_keep_gamma(operator, steps):
    repeated = reduce(mul, [operator] * steps)
    assert operator**steps == repeated
    assert (repeated.zeta**2 - 1) / repeated.kappa**2 == operator.gamma**2
    n = sp.Symbol("N")
    universal = operator**n
    for name in ("nu", "kappa", "mu"):
        assert (
            abs(getattr(universal, name).subs(n, steps).n(60) / getattr(repeated, name) - 1) < 1e-40
        )


@oracles.seeded()
@given(propagators(), times(), times(0.25, 3))
def test_a_step_is_the_product_of_its_factors(propagator, step, frequency):
    product = potential(0)
    for stage in propagator.stages:
        if stage.kinetic:
            product *= kinetic(stage.kinetic * step)
        product *= potential(stage.potential * step, frequency)
        product *= gradient(stage.gradient * step**3, frequency)
    assert contract(propagator, step, frequency) == product
    (zeta, kappa), _ = oracles.transfer(propagator, step, frequency**2)
    assert (product.zeta, product.kappa) == (zeta, kappa)


def test_primitive_approximation():
    omega = sp.Symbol("omega", positive=True)
    step = contract(fb.pa(), frequency=omega)
    assert (step.kappa, step.mu) == (epsilon, epsilon * omega**2 / 2)
    e = sp.Symbol("e", positive=True)
    assert sp.simplify(rho_t(fb.pa(), e) - 1 / sp.sqrt(1 + e**2 / 4)) == 0
    assert sp.simplify(rho_h(fb.pa(), e) / rho_t(fb.pa(), e)) == 1 + e**2 / 8


def test_exact_propagator_composes():
    whole, parts = contract(fb.exact(), 3, 0.5), contract(fb.exact(), 1, 0.5) ** 3
    assert float(whole.kappa) == pytest.approx(2 * np.sinh(1.5), rel=1e-15)
    assert float(parts.kappa) == pytest.approx(2 * np.sinh(1.5), rel=1e-15)
    assert float(parts.mu) == pytest.approx(np.tanh(0.75) / 2, rel=1e-15)
    assert rho_t(fb.exact(), 3, 0.5) == rho_h(fb.exact(), 3, 0.5) == sp.S.Half


def first_error(series, exact):
    rest = sp.expand(series.removeO() - exact)
    return min(sp.Poly(rest, epsilon).monoms())[0] if rest else sp.oo


@oracles.seeded(20)
@given(st.sampled_from([2, 4]).flatmap(lambda p: st.tuples(st.just(p), propagators(order=p))))
def test_order(drawn):
    order, propagator = drawn
    series = step_series(propagator, 2 * order + 1, frequency=2)
    assert first_error(series.u, 2 * epsilon) >= order + 1
    assert first_error(series.rho_t, 2) >= order
    assert first_error(series.gamma, 2) >= order
    assert first_error(series.rho_h, 2) >= 2 * order


@pytest.mark.parametrize(
    ("name", "order"), [("pa", 2), ("vb2", 2), ("vb3", 2), ("bb3", 4), ("bb4", 4), ("bb5", 4)]
)
def test_named_propagators_have_their_order_and_no_more(name, order):
    series = step_series(getattr(fb, name)(), 9)
    assert (first_error(series.rho_t, 1), first_error(series.rho_h, 1)) == (order, 2 * order)


def test_series_of_the_primitive_approximation():
    series = step_series(fb.pa(), 7)
    root = sp.sqrt(1 + epsilon**2 / 4)
    expected = 2 * sp.asinh(epsilon / 2), root, 1 / root, (root + 1 / root) / 2
    assert series == tuple(sp.series(x, epsilon, 0, 7) for x in expected)


def test_fourth_order_holds_for_symbolic_parameters():
    t, share = sp.symbols("t share")
    assert first_error(step_series(fb.bb3(t), 5).rho_t, 1) == 4
    assert step_series(fb.bb4(t, share), 4).gamma == 1 + sp.O(epsilon**4)


@pytest.mark.long
def test_a_step_with_many_symbols_or_with_roots():
    symbols, values = sp.symbols("t2 t3 share"), [sp.Rational(1, k) for k in (8, 4, 3)]
    found = contract(fb.bb5(*symbols)).zeta.xreplace(dict(zip(symbols, values, strict=True)))
    assert found.subs(epsilon, 2) == oracles.transfer(fb.bb5(*values), 2, 1)[0][0]
    root = contract(fb.bb3(sp.S.Half - sp.sqrt(3) / 6), 2).zeta
    near = oracles.transfer(fb.bb3(0.5 - 3**0.5 / 6), 2, 1)[0][0]
    assert float(root) == pytest.approx(float(near), rel=1e-14)


def free(x, y, time):
    """The antisymmetric free propagator between configurations of shape (..., n, dim)."""
    n, dim = x.shape[-2:]
    squares = ((x[..., :, None, :] - y[..., None, :, :]) ** 2).sum(-1)
    kernel = np.exp(-squares / (2 * time)) / (2 * np.pi * time) ** (dim / 2)
    return np.linalg.det(kernel) / np.prod(np.arange(1, n + 1))


def element(term, x, y):
    ends = float(term.nu) * (x**2).sum() + float(term.mu) * (y**2).sum()
    return float(term.coefficient) * np.exp(-ends / 2) * free(x, y, float(term.kappa))


@oracles.seeded(6)
@given(
    st.sampled_from([(2, 2), (3, 1)]),
    st.tuples(times(0.8, 1.2), times(0.8, 1.2)),
    st.lists(st.tuples(times(1, 3).map(lambda x: x - 2), times(0.1, 0.5)), min_size=1, max_size=3),
    st.integers(0, 1000),
)
def test_fermion_contraction_equals_quadrature(shape, kinetics, terms, seed):
    """One term is the plain identity, several are a sum of Gaussians."""
    x, y = np.random.default_rng(seed).uniform(-1, 1, (2, *shape))
    a, c = kinetics
    nodes, size = 0.45 * np.arange(-11, 12), shape[0] * shape[1]
    middle = np.stack(np.meshgrid(*[nodes] * size), -1).reshape(-1, *shape)
    factor = sum(float(ck) * np.exp(-float(bk) * (middle**2).sum((1, 2))) for ck, bk in terms)
    integrand = free(x, middle, float(a)) * factor * free(middle, y, float(c)) * 0.45**size
    found = sum(element(t, x, y) for t in (kinetic(a) * gaussians(terms) * kinetic(c)).terms)
    assert abs(found - integrand.sum()) <= 1e-6 * np.abs(integrand).sum()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kinetic("__import__('os')"), "real number"),
        (lambda: kinetic(0), "positive"),
        (lambda: potential(1, frequency=-1), "frequency"),
        (lambda: kinetic(1) * potential(-3) * kinetic(1), "diverges"),
        (lambda: kinetic(1) ** Fraction(1, 2), "whole"),
        (lambda: gaussians([1, 2]), "pairs"),
        (lambda: contract(fb.bb3(0.1), 50), "diverge"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(fb.InputError, match=message):
        call()


@oracles.seeded()
@given(contractions(), contractions(), contractions(symmetric=True), st.integers(1, 5))
def test_drawn_operators_associate_and_keep_gamma(a, b, step, count):
    assert (a * b) * step == a * (b * step)
    assert (step.nu, (step**count).gamma) == (step.mu, step.gamma)
