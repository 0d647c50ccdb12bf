"""Exact PA energies of two particles in 2D with any pair potential, by radial quadrature."""

import numpy as np
from scipy.special import ive


def two_body_energy(potential, force, tau, steps, polarised):
    """The Hamiltonian energy. `force` is d potential / dr; like spins take odd waves only."""
    e = tau / steps
    edges = np.concatenate([[0], np.geomspace(1e-7, 0.5, 20), np.arange(1, 7.1, 0.5)])
    nodes, widths = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    r = (edges[:-1, None] + half * (nodes + 1)).ravel()  # (r_1 - r_2) / sqrt 2
    measure = (half * widths).ravel() * r
    v = r**2 / 2 + potential(2**0.5 * r)
    slope = r + 2**0.5 * force(2**0.5 * r)
    ends = np.sqrt(measure) * np.exp(-e * v / 2)
    gauss = np.outer(ends, ends) * np.exp(-((r[:, None] - r) ** 2) / (2 * e)) / e
    z, total = 0, 0
    for wave in range(1, 22, 2) if polarised else range(22):
        bessel = [ive(wave + shift, np.outer(r, r) / e) for shift in (-1, 0, 1)]
        step = gauss * bessel[1]
        derivative = gauss * (bessel[0] + bessel[2]) * r / (2 * e)
        derivative -= (r / e + e * slope / 2)[:, None] * step
        values, vectors = np.linalg.eigh(step)
        # <psi|H|psi> = |psi'|^2 / 2 + (l^2 / 2r^2 + V) psi^2, with psi = step psi / value
        kinetic = values ** (steps - 2) * ((derivative @ vectors) ** 2).sum(axis=0) / 2
        rest = values**steps * ((v + wave**2 / (2 * r**2)) @ vectors**2)
        count = 2 if wave else 1
        z, total = z + count * (values**steps).sum(), total + count * (kinetic + rest).sum()
    gamma, w = np.sqrt(1 + e**2 / 4), steps * np.arccosh(1 + e**2 / 2)
    return total / z + (gamma + 1 / gamma) / 2 / np.tanh(w / 2)
