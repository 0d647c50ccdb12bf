"""The exact side's speed against the plain ways to the same results, as ratios from one run.

Every measurement runs in a fresh process, which gives its peak memory and leaves no cache warm.
The functions below say what each one times. It exits 1 if a ratio exceeds its limit, or if a
process needs 1 GB. The ratio for n = 10,000 is the largest of 15 short timings, so it is noisy.
"""

import ctypes
import math
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import mpmath
import numpy as np
import sympy as sp
from commands import record

import fermibeads as fb
from fermibeads.symbolic.polynomials import numerator

KERNEL_W = np.geomspace(0.01, 5, 10_240)
LARGE_W = (0.001, 0.1, 1, 5, 50)
DIMS = (1, 2, 3)


def seconds(function, repeats=1):
    """The best of `repeats` timings."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def plain_energy(n, w, digits):
    """E_n in 2D by the recursion and its derivative, at `digits` plus those that it cancels."""
    quanta = sum((math.isqrt(8 * k + 1) - 1) // 2 for k in range(n))
    with mpmath.workdps(digits + math.ceil(quanta * w / math.log(10))):
        b = mpmath.exp(-w)
        powers = [b**k for k in range(1, n + 1)]
        z = [(-1) ** i * q / (1 - q) ** 2 for i, q in enumerate(powers)]
        dz = [z[i] * (i + 1) * (1 + q) / (1 - q) for i, q in enumerate(powers)]
        values, slopes = [1], [0]
        for m in range(1, n + 1):
            slopes.insert(0, (mpmath.fdot(dz, values) + mpmath.fdot(z, slopes)) / m)
            values.insert(0, mpmath.fdot(z, values) / m)
        return slopes[0] / values[0]


def by_cancel():
    """The time at which sympy.cancel on the plain recursion reaches each Z_n."""
    b, z, reached, start = sp.Symbol("b"), [1], {}, time.perf_counter()
    for m in range(1, 11):
        terms = ((-1) ** (k - 1) * b**k / (1 - b**k) ** 2 * z[m - k] for k in range(1, m + 1))
        z.append(sp.cancel(sum(terms) / m))
        reached[m] = time.perf_counter() - start
    return reached


def closed_form(n):
    derive = fb.symbolic.energy
    return seconds(lambda: derive(n))


def kernel_and_plain(n):
    """Seconds a value. The plain recursion takes every 250th w."""
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    kernel, some = fb.numeric.energy_kernel(n), KERNEL_W[125::250].tolist()
    expected = [float(plain_energy(n, w, 16)) for w in some]
    np.testing.assert_allclose(kernel(KERNEL_W)[125::250], expected, rtol=1e-13)
    plain = seconds(lambda: [plain_energy(n, w, 16) for w in some], 3) / len(some)
    return seconds(lambda: kernel(KERNEL_W), 20) / len(KERNEL_W), plain


def kernel_and_horner(n):
    """Seconds a value on one core, in JAX and in C, and the seconds of our first call."""
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    with tempfile.TemporaryDirectory() as folder:
        flags, source = (
            "-O3 -march=native -ffast-math -fopenmp-simd",
            Path(__file__).with_name("horner.c"),
        )
        subprocess.run(
            ["cc", *flags.split(), "-fPIC", "-c", source.resolve()], cwd=folder, check=True
        )
        subprocess.run(
            ["cc", "-shared", "horner.o", "-o", "horner.so", "-lm"], cwd=folder, check=True
        )
        horner = ctypes.CDLL(f"{folder}/horner.so").energies
    array, whole = np.ctypeslib.ndpointer(float), ctypes.c_long
    horner.argtypes = array, whole, whole, whole, ctypes.c_double, array, array, whole
    q, found = np.array([float(int(c)) for c in numerator(n, 2).coeffs()]), 0 * KERNEL_W
    ground, count = float(fb.symbolic.ground_state(fb.System(n)).energy), len(KERNEL_W)
    kernel = fb.numeric.energy_kernel(n)
    compiling = seconds(lambda: kernel(KERNEL_W))
    base = seconds(lambda: horner(q, len(q), n, 2, ground, KERNEL_W, found, count), 20)
    np.testing.assert_allclose(kernel(KERNEL_W), found, rtol=1e-13)
    return seconds(lambda: kernel(KERNEL_W), 20) / count, base / count, compiling


def real_traps():
    """The most seconds for 30 digits of 1000 fermions in unequal modes."""
    flat = fb.System(1000, frequencies=(1, 1.37))
    mixed = fb.System(1000, dim=3, frequencies=(0.7, 1, 1.9), field=0.5)
    calls = (partial(fb.thermo, own, tau, digits=30) for own in (flat, mixed) for tau in LARGE_W)
    return max(map(seconds, calls))


def large(n):
    """Seconds for 30 digits, for each dimension and w."""

    def one(dim, w):
        return seconds(lambda: fb.energy(fb.System(n, dim=dim), w, digits=30), 3)

    return [one(dim, w) for dim in DIMS for w in LARGE_W]


def plain_large():
    return seconds(lambda: plain_energy(110, 5, 30), 5)


def error_terms():
    return seconds(lambda: fb.symbolic.error_terms(fb.bb5(*sp.symbols("t2 t3 share")), 6))


def hot_series(n):
    """In the slowest of the dimensions."""
    options = {"order": 10, "statistics": sp.Symbol("xi") if isinstance(n, sp.Symbol) else "fermi"}
    return max(seconds(partial(fb.symbolic.series, "energy", n, dim, **options)) for dim in DIMS)


def all_symbols():
    """The slowest result for six particles, with a symbol for every parameter that it takes."""
    strength, x, y, field, xi, steps, t = sp.symbols("lambda omega_x omega_y B xi N t")
    dot = partial(fb.System, 6, interaction=fb.Harmonic(strength=strength), frequencies=(x, y))
    own, every = fb.symbolic, dot(field=field)
    functions = own.partition_function, own.energy, own.heat_capacity, own.free_energy, own.entropy
    functions += own.magnetisation, own.density, own.pair_distribution, fb.numeric.kernel_source
    calls = [partial(function, every) for function in functions]
    calls += [partial(own.series, "energy", every, limit=limit) for limit in ("hot", "coupling")]
    calls += [partial(own.series, "energy", dot(), limit="step", propagator=fb.bb3(t))]
    calls += [partial(own.discrete_energy, dot(), fb.bb3(t), steps=steps)]
    return max(seconds(partial(call, statistics=xi)) for call in calls)


def _measured(function, arguments):
    result = function(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def fresh(function, *arguments):
    """The function's result, and the peak memory in MB of the process that ran it."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_measured, (function, arguments))


def comparisons():
    """Name, our time, the baseline's, the largest ratio allowed, and our peak memory."""
    ours, memory = fresh(error_terms)
    yield "error terms of bb5 to step^6 / a second", ours, 1, 5, memory
    (ours, memory), (few, _), (many, _) = (fresh(hot_series, n) for n in (sp.Symbol("n"), 20, 1000))
    yield "hot series in n and xi to w^10 / a second", ours, 1, 5, memory
    yield "hot series, n = 1000 / n = 20", many, few, 3, memory
    ours, memory = fresh(all_symbols)
    yield "six particles, all symbols / a second", ours, 1, 10, memory
    cancel, _ = fresh(by_cancel)
    for n, m, most in ((55, 8, 1 / 10), (110, 10, 1 / 3)):
        ours, memory = fresh(closed_form, n)
        yield f"closed form E_{n} / sympy.cancel to Z_{m}", ours, cancel[m], most, memory
    for n in (28, 110):
        (ours, plain), memory = fresh(kernel_and_plain, n)
        yield f"kernel / plain recursion, a value, n = {n}", ours, plain, 1e-3, memory
    for n in (28, 66):
        (ours, base, compiling), memory = fresh(kernel_and_horner, n)
        yield f"kernel / Horner's rule in C, a value, n = {n}", ours, base, 4, memory
        yield f"its compilation / a second, n = {n}", compiling, 1, 2, memory
    slowest, memory = fresh(real_traps)
    yield "n = 1000 in real traps, slowest / a minute", slowest, 60, 1, memory
    (plain, _), (thousand, memory) = fresh(plain_large), fresh(large, 1000)
    yield "n = 1000, slowest / plain n = 110, w = 5", max(thousand), plain, 10, memory
    ten_thousand, memory = fresh(large, 10_000)
    ours, base = max(zip(ten_thousand, thousand, strict=True), key=lambda pair: pair[0] / pair[1])
    yield "n = 10,000 / n = 1000, largest ratio", ours, base, 20, memory


def speeds():
    yield "Ours / baseline", "Our seconds", "Baseline's seconds", "Ratio", "At most", "Peak MB"
    for name, ours, base, most, memory in comparisons():
        figures = (f"{x:.3g}" for x in (ours, base, ours / base, most))
        yield name, *figures, f"{memory:.0f}", ours / base <= most and memory < 1000


if __name__ == "__main__":
    sys.exit(min(record("exact", speeds()), 1))
