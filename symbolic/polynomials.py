"""Z_n and E_n as ratios of integer polynomials in b = exp(-w).

    Z_n = b^E0 Q_n(b) / prod_{k<=n} (1 - b^k)^dim,

where E0 is the ground-state energy. Q_n has non-negative coefficients that sum to (n!)^(dim-1).
"""

from functools import cache
from math import isqrt
from typing import Any

import numpy as np
from flint import fmpz_poly

from fermibeads.model.errors import InputError, whole
from fermibeads.model.progress import progress
from fermibeads.model.system import MAX_DIM, MAX_PARTICLES
from fermibeads.symbolic.shells import fill

MAX_SIZE = 45_000  # of dim n^2: n = 150 in two dimensions, 122 in three
B = fmpz_poly([0, 1])


def derivable(n: int, dim: int) -> tuple[int, int]:
    """n and dim as ints, if their closed form is within the size limit."""
    n, dim = whole("n", n, 1, MAX_PARTICLES), whole("dim", dim, 1, MAX_DIM)
    if dim * n * n > MAX_SIZE:
        raise InputError(
            f"n must be at most {isqrt(MAX_SIZE // dim)} for a closed form in {dim}D, not {n}: "
            "energy and thermo give numbers for larger n."
        )
    return n, dim


@cache
def numerator(n: int, dim: int, bose: bool = False) -> fmpz_poly:
    """Q_n, from Z_n = (1/n) sum_k (-1)^(k-1) z_k Z_(n-k) with z_k = b^(k dim/2) / (1 - b^k)^dim.

    The recursion runs on power series in b, cut at the known degree of the answer. There a factor
    1 / (1 - b^k) is a running sum, so it needs no polynomial product, division or gcd. Bosons
    have the same form, from the recursion without its signs.
    """
    if dim == 1:
        return fmpz_poly([1])
    degree = dim * n * (n - 1) // 2
    mirrored = dim % 2 == 0  # then Z_n(1/b) = Z_n(b), and half the coefficients are enough
    length = (degree // 2 if mirrored else degree) + 1
    series = [np.array([1] + [0] * (length - 1), dtype=object)]
    with progress(f"Deriving Z_{n}") as report:
        for m in range(1, n + 1):
            total: Any = 0
            for k in range(m, 0, -1):
                total = _over_cycle(series[m - k], k, dim) + (total if bose else -total)
            series.append(total // m)
            report((m / n) ** 2)
    known = fmpz_poly(series[n].tolist()).mul_low(denominator(n, dim), length)
    half = [known[min(j, degree - j) if mirrored else j] for j in range(degree + 1)]
    return fmpz_poly(half[fill(n, dim, bose).quanta :])


def denominator(n: int, dim: int) -> fmpz_poly:
    """prod_{k<=n} (1 - b^k)^dim."""
    product = fmpz_poly([1])
    for k in range(1, n + 1):
        product -= product.left_shift(k)
    return product**dim


@cache
def partition_factors(n: int, dim: int) -> tuple[fmpz_poly, tuple[fmpz_poly, ...]]:
    """Z_n / b^E0 in lowest terms: its numerator, and the factors of its denominator."""
    common = numerator(n, dim).gcd(denominator(n, dim))
    top, factors = numerator(n, dim) // common, []
    for k in sorted([*range(1, n + 1)] * dim):
        shared = common.gcd(1 - B**k)
        common //= shared
        factors.append((1 - B**k) // shared)
    return top, tuple(factors)


@cache
def energy_ratio(n: int, dim: int) -> tuple[fmpz_poly, fmpz_poly]:
    """E_n = b d(log Z_n)/db = E0 + b Q'/Q + dim sum_k k b^k / (1 - b^k), in lowest terms."""
    poles = fmpz_poly([1])  # the least common multiple of the 1 - b^k
    for k in range(1, n + 1):
        poles *= fmpz_poly.cyclotomic(k)
    modes = sum((k * B**k * (poles // (1 - B**k)) for k in range(1, n + 1)), fmpz_poly())
    q, twice_ground = numerator(n, dim), int(2 * fill(n, dim).energy)
    top = q * (twice_ground * poles + 2 * dim * modes) + 2 * B * q.derivative() * poles
    bottom = 2 * q * poles
    common = top.gcd(bottom)
    common = common if bottom[0] * common[0] > 0 else -common
    return top // common, bottom // common


def _over_cycle(series: Any, k: int, dim: int) -> Any:
    """series / (1 - b^k)^dim."""
    rows = np.concatenate([series, np.zeros(-len(series) % k, dtype=object)]).reshape(-1, k)
    for _ in range(dim):
        rows = rows.cumsum(axis=0)
    return rows.ravel()[: len(series)]
