"""Two particles with any pair potential: PA energies in 2D by quadrature, and the true ones."""

from itertools import islice

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import eval_jacobi, ive, roots_jacobi
from scipy.stats import ncx2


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


def thermal_energy(potential, tau, dim, polarised):
    """The energy of the Hamiltonian itself."""
    levels, counts, *_ = zip(*waves(potential, tau, dim, polarised), strict=True)
    return np.average(levels, weights=counts) + dim / 2 / np.tanh(tau / 2)


def thermal_density(potential, tau, dim, edges):
    """Of one of two unlike particles, over bins: that of the pair, blurred by the centre's."""
    variance, within, z = 1 / (2 * np.tanh(tau / 2)), 0, 0
    for _, counts, rho, chances in waves(potential, tau, dim, False):
        inside = ncx2.cdf(2 * edges[:, None] ** 2 / variance, dim, rho**2 / variance)
        within, z = within + inside @ chances @ counts, z + counts.sum()
    return np.diff(within / z) / np.diff({2: np.pi, 3: 4 * np.pi / 3}[dim] * edges**dim)


def waves(potential, tau, dim, polarised):
    """In Jacobi polynomials: each wave's levels, their weights, and where its states are."""
    edge, degrees = 14, np.arange(90)[:, None]
    for wave in range(1, 30, 2) if polarised else range(30):
        power = 2 * wave + dim - 1  # psi = rho^wave f, and f has the measure rho^power
        x, weights = roots_jacobi(120, 0, power - 1)  # one less, so that 1 / rho is exact
        rho, weights = edge * (x + 1) / 2, weights * (x + 1)
        f = eval_jacobi(degrees, 0, power, x)
        slope = (degrees + power + 1) / edge * eval_jacobi(degrees - 1, 1, power + 1, x)
        slope[0] = 0
        v = rho**2 / 2 + potential(2**0.5 * rho)
        norms = np.sqrt(f**2 @ weights)
        matrix = (slope * weights / 2) @ slope.T + (f * weights * v) @ f.T
        levels, vectors = np.linalg.eigh(matrix / np.outer(norms, norms))
        counts = (2 * wave + 1 if dim == 3 else 2 if wave else 1) * np.exp(-tau * levels)
        yield levels, counts, rho, weights[:, None] * (f.T / norms @ vectors) ** 2


def elongated_energy(strength, tau, x, y, cells=600, kept=24, waves=17):
    """Two unlike electrons in a 2D trap of frequencies x and y, in the states of a round trap.

    Those come from finite volumes on two grids, and Richardson's extrapolation.
    """

    def energy(cells):
        h, m = 12 / min(x, y) ** 0.5 / cells, np.arange(-waves, waves + 1)
        rho, flux = h * (np.arange(cells) + 0.5), np.arange(cells + 1) / (2 * h)
        v = (flux[:-1] + flux[1:]) / rho + (x * x + y * y) / 4 * rho**2 + strength / (2**0.5 * rho)
        beside = -flux[1:-1] / np.sqrt(rho[1:] * rho[:-1])
        found = (
            eigh_tridiagonal(v + k * k / (2 * rho**2), beside, False, "i", (0, kept - 1)) for k in m
        )
        levels, states = (np.hstack(part) for part in zip(*found, strict=True))
        coupled = abs(np.subtract.outer(*[np.repeat(m, kept)] * 2)) == 2
        squeeze = (x * x - y * y) / 8 * coupled * (states.T * rho**2 @ states)
        levels = np.linalg.eigvalsh(np.diag(levels) + squeeze)
        return np.average(levels, weights=np.exp(-tau * levels))

    centre = sum(f / 2 / np.tanh(f * tau / 2) for f in (x, y))
    return (4 * energy(2 * cells) - energy(cells)) / 3 + centre


def level_in_a_field(strength, field, angular_momentum):
    """The lowest energy of two electrons in 2D with this relative angular momentum."""
    w = np.hypot(1, field / 2)
    found = islice(waves(lambda r: strength / w**0.5 / r, 1, 2, False), angular_momentum, None)
    return w * (1 + next(found)[0][0]) - field * angular_momentum / 2


def relative_density(strength, tau, polarised=False, cells=3000):
    """Of two electrons in 2D, as a function of their distance, per unit area. By finite volumes."""
    h, density = 12 / cells, 0
    rho, flux = h * (np.arange(cells) + 0.5), np.arange(cells + 1) / (2 * h)
    v = (flux[:-1] + flux[1:]) / rho + rho**2 / 2 + strength / (2**0.5 * rho)
    beside = -flux[1:-1] / np.sqrt(rho[1:] * rho[:-1])
    for m in range(1, 16, 2) if polarised else range(16):
        levels, states = eigh_tridiagonal(v + m * m / (2 * rho**2), beside, False, "i", (0, 9))
        density = density + (2 if m else 1) * states**2 @ np.exp(-tau * levels)
    density /= density.sum() * 4 * np.pi * rho * h
    return lambda r: np.interp(r, 2**0.5 * rho, density)


def pairs_over_bins(strength, tau, edges, polarised=False):
    r = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(16) + 0.5) / 16
    return (2 * np.pi * r * relative_density(strength, tau, polarised)(r)).mean(axis=1)


def conditional_over_pixels(strength, tau, edges, first, weights):
    """Of the second electron, while the first is at these points, as complex numbers."""
    x, y = (e[:-1, None] + np.diff(e)[:, None] * (np.arange(3) + 0.5) / 3 for e in edges)
    second, relative = x[:, None, :, None] + 1j * y[:, None], relative_density(strength, tau)
    joint = sum(
        weight * relative(abs(z - second)) * np.exp(-np.tanh(tau / 2) * abs(z + second) ** 2 / 2)
        for z, weight in zip(first, weights, strict=True)
    ).mean(axis=(2, 3))
    return joint / (joint.sum() * np.diff(edges)[:, 0].prod())


def thermal_functions(potential, tau, dim, polarised):
    """The free energy, the entropy and the heat capacity."""
    levels, counts = np.hstack([wave[:2] for wave in waves(potential, tau, dim, polarised)])
    mean, centre = np.average(levels, weights=counts), 2 * np.sinh(tau / 2)
    log_z, spread = (
        np.log(counts.sum() / centre**dim),
        np.average((levels - mean) ** 2, None, counts),
    )
    energy = mean + dim / 2 / np.tanh(tau / 2)
    return -log_z / tau, log_z + tau * energy, tau**2 * (spread + dim / centre**2)


def with_exchange(potential, tau, dim, xi):
    """The energy, free energy and superfluid fraction of two like particles, in 2D or 3D."""
    sums = 0
    for wave, (levels, counts, rho, chances) in enumerate(waves(potential, tau, dim, False)):
        turning = wave**2 if dim == 2 else wave * (wave + 1) / 3  # the mean of L_z^2
        each = [1 + 0 * levels, levels, turning + 0 * levels, 2 / dim * rho**2 @ chances]
        sums = sums + (1 + xi * (-1) ** wave) / 2 * (each @ counts)
    energy, turning, classical = sums[1:] / sums[0]
    sinh, coth = np.sinh(tau / 2), 1 / np.tanh(tau / 2)  # of the centre of mass
    return {
        "energy": energy + dim / 2 * coth,
        "free_energy": -np.log(sums[0] / (2 * sinh) ** dim) / tau,
        "superfluid_fraction": 1 - tau * (turning + 0.5 / sinh**2) / (classical + coth),
    }


def on_a_line(potential, tau, xi, cells=4000):
    """The energy and log Z of two particles in 1D, less the log 2 of like ones. By differences."""
    h, z, energy = 12 / cells, 0, 0
    rho = h * (np.arange(cells) + 0.5)
    for parity in 1, -1:
        diagonal = 1 / h**2 + rho**2 / 2 + potential(2**0.5 * rho)
        diagonal[0] -= parity / (2 * h**2)
        levels = eigh_tridiagonal(diagonal, np.full(cells - 1, -0.5 / h**2), True, "i", (0, 20))
        weights = (1 + xi * parity) * np.exp(-tau * levels)
        z, energy = z + weights.sum(), energy + weights @ levels
    return energy / z + 0.5 / np.tanh(tau / 2), np.log(z / (2 * np.sinh(tau / 2)))
