"""Any quadratic trap by plain routes: eigenvalues for the modes, and states counted one by one."""

from collections import Counter
from fractions import Fraction
from itertools import combinations, combinations_with_replacement, product
from math import factorial, pi, prod

import numpy as np
from oracles import context, number
from scipy.special import eval_hermite

import fermibeads as fb


def system_of(row):
    """Of a row of quadratic.csv."""
    axes, strength = [Fraction(x) for x in row["frequencies"].split(",")], Fraction(row["strength"])
    pairs = fb.Harmonic(strength=strength) if strength else None
    sizes = int(row["up"]), int(row["down"]), len(axes)
    return fb.System(*sizes, pairs, frequencies=axes, field=Fraction(row["field"]))


def normal_modes(ctx, squares, field):
    """x'' = -a x + B y' and y'' = -b y - B x' give (a - f^2)(b - f^2) = B^2 f^2."""
    if len(squares) > 1:
        a, b = squares[:2]
        middle = (a + b + field**2) / 2
        squares = [middle + s * ctx.sqrt(abs(middle**2 - a * b)) for s in (1, -1)] + squares[2:]
    return [ctx.sqrt(square) for square in squares]


def partition(ctx, n, ws, xi):
    cycles = [
        xi ** (k - 1) / ctx.fprod(2 * ctx.sinh(k * w / 2) for w in ws) for k in range(1, n + 1)
    ]
    z = [1]
    for m in range(1, n + 1):
        z.insert(0, ctx.fdot(cycles, z) / m)
    return z[0]


def whole_z(ctx, system, tau, xi, field):
    centre, inner = (
        [tau * f for f in normal_modes(ctx, [number(ctx, a**2 + s) for a in system.axes], field)]
        for s in (0, system.frequency_squared - 1)
    )
    species = ctx.fprod(partition(ctx, n, inner, xi) for n in system.species)
    return species * partition(ctx, 1, centre, xi) / partition(ctx, 1, inner, xi)


def thermodynamics(system, tau, xi, digits):
    """By the plain recursion and differences. None unless Z is positive."""
    ctx = context(digits)
    tau, xi, field = (number(ctx, x) for x in (tau, xi, system.cyclotron))
    h = ctx.mpf(10) ** -min(digits // 4, 45)
    if whole_z(ctx, system, tau, xi, field) <= 0:
        return None
    points = (tau - h, field), (tau, field), (tau + h, field), (tau, field - h), (tau, field + h)
    low, log, high, less, more = (ctx.log(whole_z(ctx, system, t, xi, b)) for t, b in points)
    energy = (low - high) / (2 * h)
    return {
        "log_z": log,
        "energy": energy,
        "free_energy": -log / tau,
        "entropy": log + tau * energy,
        "heat_capacity": tau**2 * (low - 2 * log + high) / h**2,
        "magnetisation": (more - less) / (2 * h * tau),
    }


def fock_quanta(n, modes, most, bose):
    """How many states have each number of quanta in each mode, up to `most` in all."""
    orbitals = [q for q in product(range(most + 1), repeat=modes) if sum(q) <= most]
    states = (combinations_with_replacement if bose else combinations)(orbitals, n)
    totals = (tuple(map(sum, zip(*state, strict=True))) for state in states)
    return Counter(total for total in totals if sum(total) <= most)


def by_orbitals(n, tau, r, shells=18):
    """The density and the pairs per distance of n free fermions in the 2D unit trap.

    Occupations come from sums of positive terms. The pairs are integrated over their centre.
    """
    orbitals = [(a, k - a) for k in range(shells) for a in range(k + 1)]
    levels = np.array([sum(orbital) for orbital in orbitals])
    weights = np.exp(-tau * (levels - levels[n - 1]))

    def z(count, without):
        return np.poly(-np.delete(weights, without))[count]

    def values(x, y):
        return np.array([oscillator(a, x) * oscillator(b, y) for a, b in orbitals])

    first = np.searchsorted(levels, range(shells))
    one = np.array([z(n - 1, [i]) for i in first])[levels] * weights / z(n, [])
    two = np.array([[z(n - 2, [i, j + (i == j)]) for j in first] for i in first])
    two = two[np.ix_(levels, levels)] * np.outer(weights, weights) / z(n, [])
    nodes, widths = np.polynomial.hermite.hermgauss(2 * shells + 2)
    x, y = (axis.ravel() for axis in np.meshgrid(nodes / 2**0.5, nodes / 2**0.5))
    areas = np.outer(*[widths * np.exp(nodes**2)] * 2).ravel() / 2
    here, there = values(x + r / 2, y), values(x - r / 2, y)
    direct, exchange = (
        (here**2 * (two @ there**2)).sum(0),
        (here * there * (two @ (here * there))).sum(0),
    )
    return one @ values(r, 0.0) ** 2, pi * r * (direct - exchange) @ areas


def oscillator(k, x):
    return eval_hermite(k, x) * np.exp(-x * x / 2) / prod([2**k, factorial(k), pi**0.5]) ** 0.5
