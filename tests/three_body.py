"""2 + 1 particles in 2D with the matched action, free of noise: its transfer matrix in a basis.

The Jacobi vectors are (r_1 - r_2) / sqrt 2 and (r_1 + r_2 - 2 r_3) / sqrt 6. Each has oscillator
states (n, m), and the like spins 1 and 2 make the first m odd.
"""

from itertools import combinations, product

import numpy as np
from scipy.special import eval_genlaguerre, gammaln

import fermibeads as fb
from fermibeads.mc.pimc.matched import match

NODES, ANGLES = 56, 96


def action(strength, e, core, coefficients, a, b, angle):
    """From the formula in mc/pimc/matched.py. Positions are complex numbers."""
    a, b = a / 2**0.5 + 0 * angle, b * np.exp(1j * angle) / 6**0.5
    x, u, gradients = [b + a, b - a, -2 * b], 0, [0, 0, 0]
    for i, j in combinations(range(3), 2):
        r2 = abs(x[i] - x[j]) ** 2
        z = 1 / (1 + r2 / core**2)
        soft = r2 + core**2 * z**4 / 4
        u = u + e * strength / soft**0.5 + z**3 * np.polynomial.polynomial.polyval(z, coefficients)
        pull = -strength * soft**-1.5 * (1 - z**5) * (x[i] - x[j])
        gradients[i], gradients[j] = gradients[i] + pull, gradients[j] - pull
    return u + e**3 / 24 * sum(abs(gradient) ** 2 for gradient in gradients)


def eigenvalues(weight, e, r, measure, quanta, waves):
    """Of exp(-e H_0 / 2) weight exp(-e H_0 / 2), and how often each occurs."""
    harmonics, found, counts = np.fft.fft(weight).real / ANGLES, [], []

    def radial(m):
        n = np.arange((quanta - abs(m)) // 2 + 1)[:, None]
        size = (gammaln(n + 1) - gammaln(n + abs(m) + 1) - r * r + np.log(2 * measure)) / 2
        return np.exp(size) * r ** abs(m) * eval_genlaguerre(n, abs(m), r * r), 2 * n[:, 0] + abs(m)

    table = {m: radial(m) for m in range(-quanta, quanta + 1)}
    for total in range(waves):
        ms = [m for m in table if m % 2 and abs(m) + abs(total - m) <= quanta]
        levels = {m: np.add.outer(table[m][1], table[total - m][1]).ravel() for m in ms}
        blocks = {}
        for m, k in product(ms, ms):
            (f, g), (p, q) = (
                [table[i][0] for i in own] for own in ((m, k), (total - m, total - k))
            )
            block = np.tensordot(f[:, None] * g @ harmonics[..., m - k], p[:, None] * q, (2, 2))
            block = block.swapaxes(1, 2).reshape(len(levels[m]), -1)
            blocks[m, k] = block[levels[m] <= quanta][:, levels[k] <= quanta]
        half = np.exp(
            -e * (np.concatenate([own[own <= quanta] for own in levels.values()]) + 2) / 2
        )
        matrix = np.block([[blocks[m, k] for k in ms] for m in ms])
        found.append(np.linalg.eigvalsh(half[:, None] * matrix * half))
        counts.append(np.full(len(half), 2 if total else 1))
    return np.concatenate(found), np.concatenate(counts)


def matched_energies(strength, e, taus, quanta=28, waves=12):
    """-d log Z / d tau at each tau, on steps e. As in the sampler, the core is held."""
    found, h, logs = match(fb.System(2, 1, 2, fb.Coulomb(strength)), e), 1e-4 * e, []
    nodes, widths = np.polynomial.legendre.leggauss(NODES)
    r, angle = 5 * (nodes + 1), 2 * np.pi * np.arange(ANGLES) / ANGLES
    for change in h, -h:
        coefficients = found.coefficients + change * found.slopes
        u = action(
            strength, e + change, 2 * e**0.5, coefficients, r[:, None, None], r[:, None], angle
        )
        values, counts = eigenvalues(np.exp(-u), e + change, r, 5 * widths * r, quanta, waves)
        logs.append(np.log([counts @ np.abs(values) ** (tau / e) for tau in taus]))
    taus = np.array(taus)
    return (logs[1] - logs[0]) / (2 * h * taus / e) + 1 / np.tanh(taus / 2)


def energy_on_a_line(potential, tau, bosons, points=56, edge=4.5):
    """Three bosons, or 2 + 1 fermions, in 1D. The Jacobi coordinates are on a sinc grid."""
    q, h = np.linspace(-edge, edge, points, retstep=True)
    apart, unit = np.subtract.outer(*[np.arange(points)] * 2), np.eye(points)
    kinetic = np.where(apart, (-1.0) ** apart / (apart**2 + unit), np.pi**2 / 6) / h**2
    a, b = (x.ravel() for x in np.meshgrid(q, q, indexing="ij"))
    distances = 2**0.5 * a, a / 2**0.5 + 1.5**0.5 * b, a / 2**0.5 - 1.5**0.5 * b
    v = (a * a + b * b) / 2 + sum(potential(abs(r)) for r in distances)
    half = (unit + (1 if bosons else -1) * unit[::-1])[:, : points // 2] / 2**0.5
    basis = np.kron(half, unit)  # even or odd in the exchange of the first two particles
    whole = np.kron(kinetic, unit) + np.kron(unit, kinetic) + np.diag(v)
    levels = np.linalg.eigvalsh(basis.T @ whole @ basis)
    # Of the even states only the lowest is known to be that of bosons, so they must be cold.
    assert not bosons or tau * (levels[1] - levels[0]) > 10
    return np.average(levels, None, np.exp(-tau * (levels - levels[0]))) + 0.5 / np.tanh(tau / 2)
