"""Slow, plain routes to the exact values. They share no arithmetic with the package."""

import math
from collections import Counter
from fractions import Fraction
from itertools import product

import mpmath
import numpy as np
from hypothesis import settings
from sympy.utilities.iterables import partitions


def seeded(examples=30):
    """Property tests repeat exactly and are never timed."""
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def context(digits):
    ctx = mpmath.MPContext()
    ctx.dps = digits
    return ctx


def number(ctx, x):
    x = Fraction(x)
    return ctx.mpf(x.numerator) / x.denominator


def error(value, expected):
    """The relative error of a number against another, or against text."""
    ctx = context(1200)
    return abs(ctx.mpf(value) / ctx.mpf(expected) - 1)


def recursion(ctx, n, dim, w, sign=-1):
    """Z_n, -dZ_n/dw and d^2 Z_n/dw^2, by the plain recursion and the product rule."""
    cycles = []
    for k in range(1, n + 1):
        z = sign ** (k - 1) * (2 * ctx.sinh(k * w / 2)) ** -dim
        energy = dim * k * ctx.coth(k * w / 2) / 2
        cycles.append((z, z * energy, z * (energy**2 + dim * (k / ctx.sinh(k * w / 2)) ** 2 / 4)))
    rows = [(1, 0, 0)]
    for m in range(1, n + 1):
        terms = [
            (a * x, a * y + b * x, a * z + 2 * b * y + c * x)
            for (a, b, c), (x, y, z) in zip(cycles, reversed(rows), strict=False)
        ]
        rows.append(tuple(ctx.fsum(column) / m for column in zip(*terms, strict=True)))
    return rows[n]


def moments(ctx, n, dim, w, sign=-1):
    """log Z, E and the variance of E."""
    z, first, second = recursion(ctx, n, dim, w, sign)
    return ctx.log(z), first / z, second / z - (first / z) ** 2


def continuum(system, tau, digits, sign=-1):
    """The quantities of `thermo` by name, from Z_1(tau) Z_up Z_down / Z_1 (omega tau)."""
    ctx = context(digits)
    tau, omega = number(ctx, tau), ctx.sqrt(number(ctx, system.frequency_squared))
    log = energy = variance = 0
    for n, f, count in (1, 1, 1), (1, omega, -1), *((n, omega, 1) for n in system.species):
        a, b, c = moments(ctx, n, system.dim, f * tau, sign)
        log, energy, variance = log + count * a, energy + count * f * b, variance + count * f**2 * c
    return {
        "log_z": log,
        "energy": energy,
        "free_energy": -log / tau,
        "entropy": log + tau * energy,
        "heat_capacity": tau**2 * variance,
    }


def derivatives(function, x):
    """For each entry of the dict `function(x)`, its value and two derivatives, by differences."""
    x, scale = Fraction(str(x)), 10**15
    low, middle, high = (function(x + Fraction(k, scale)) for k in (-1, 0, 1))
    return {
        key: (f, (high[key] - low[key]) * scale / 2, (high[key] - 2 * f + low[key]) * scale**2)
        for key, f in middle.items()
    }


def transfer(propagator, step, omega2, number=Fraction):
    """One step as a product of 2x2 matrices: [[zeta, kappa], [., zeta]]."""
    a, b, c, d = 1, 0, 0, 1
    for stage in propagator.stages:
        t = number(stage.kinetic) * step
        v = number(stage.potential) * step * omega2
        v += 2 * number(stage.gradient) * step**3 * omega2**2
        b, d = b + a * t, d + c * t
        a, c = a + b * v, c + d * v
    return (a, b), (c, d)


def discrete(system, tau, propagator, steps, digits=200):
    """Both energies: <H> from the Gaussian's width, and -d(log Z)/d tau by differences."""
    ctx = context(digits)

    def parts(tau):
        for omega2, sizes in ((1, [(1, 1)]), (system.frequency_squared, relative)):
            omega2 = number(ctx, omega2)
            (zeta, kappa), _ = transfer(propagator, tau / steps, omega2, lambda x: number(ctx, x))
            gamma = ctx.sqrt(zeta**2 - 1) / kappa
            for n, count in sizes:
                log, energy, _ = moments(ctx, n, system.dim, steps * ctx.acosh(zeta))
                yield count * log, count * energy * (gamma + omega2 / gamma) / 2

    relative = [*((n, 1) for n in system.species), (1, -1)]
    tau, h = number(ctx, tau), ctx.mpf(10) ** -(digits // 4)
    before, after = (ctx.fsum(log for log, _ in parts(t)) for t in (tau - h, tau + h))
    return {
        "hamiltonian": ctx.fsum(energy for _, energy in parts(tau)),
        "thermodynamic": (before - after) / (2 * h),
    }


def fock_states(n, dim, most, bose=False):
    """How many states of n particles have 0, 1, ... `most` quanta, filling orbital by orbital."""
    orbitals = [sum(q) for q in product(range(most + 1), repeat=dim) if sum(q) <= most]
    states = Counter({(0, 0): 1})
    for level in orbitals:
        for (m, quanta), count in list(states.items()):
            for added in range(1, n - m + 1 if bose else min(2, n - m + 1)):
                if quanta + added * level <= most:
                    states[m + added, quanta + added * level] += count
    return [states[n, quanta] for quanta in range(most + 1)]


def primitive_bosons(n, strength, tau, beads, draws, seed=1):
    """The thermodynamic energy of 2D Coulomb bosons on primitive beads, and its error.

    No Markov chain is used. The free paths of each cycle type are Gaussian, so they are drawn
    exactly and weighed by the Coulomb action. The estimator is the virial one, sum r^2 + V / 2.
    """
    rng, e, batches, sums = np.random.default_rng(seed), tau / beads, 20, 0
    for cycles in map(dict, partitions(n)):
        lengths = [k for k, count in cycles.items() for _ in range(count)]
        free = 1 / math.prod(k**count * math.factorial(count) for k, count in cycles.items())
        roots = []
        for k in lengths:
            step = np.roll(unit := np.eye(k * beads), 1, axis=0)
            precision = (2 * unit - step - step.T) / e + e * unit
            free /= np.linalg.det(e * precision)
            roots.append(np.linalg.cholesky(np.linalg.inv(precision)))
        found = []
        for _ in range(batches):
            rings = [root @ rng.standard_normal((2, len(root), draws // batches)) for root in roots]
            x, y = np.concatenate(rings, axis=1).reshape(2, n, beads, -1)
            i, j = np.triu_indices(n, 1)
            v = (strength / np.hypot(x[i] - x[j], y[i] - y[j])).sum(axis=(0, 1))
            energy, weight = ((x * x + y * y).sum(axis=(0, 1)) + v / 2) / beads, np.exp(-e * v)
            found.append([free * weight.sum(), free * weight @ energy])
        sums = sums + np.array(found)
    each = sums[:, 1] / sums[:, 0]
    return sums[:, 1].sum() / sums[:, 0].sum(), each.std(ddof=1) / batches**0.5
