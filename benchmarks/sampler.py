"""The sampler against the C baseline, pimc.c. Needs Linux, a C compiler and an idle machine.

Efficiency is 1 / (error^2 x seconds) for the Hamiltonian energy, warm-up excluded. Each
measurement is a fresh process, pinned to its cores, that runs one seed after another. The cases are
spin-balanced 2D dots.

`Ratio` uses the quoted errors, and `Ratio by scatter` the variance between our seeds. Twenty seeds
fix a variance only to 32%, and `Scatter / error` to 16%. They are the same each time, so the tables
repeat one another's luck. `Two cores / one` compares sweeps a second. Compilation is timed on one
core with no cache, and the peak memory is that of the process on two cores.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import warnings
from itertools import pairwise
from pathlib import Path
from statistics import fmean, geometric_mean, variance

from commands import record

import fermibeads as fb

STRENGTH = 10**0.5
CASES = [  # particles of each spin, propagator, tau, seconds for each seed
    (3, fb.bb3(0.25), 6, 1.5),
    (15, fb.vb2(0.25), 5, 2),
    (15, fb.vb3(0.5, 1.4), 6, 2),
    (55, fb.vb2(0.25), 2.5, 5),
]
LEAST, WANTED = 6, 8  # the targets for each ratio, and for their geometric mean
SIZES = 60, 120, 240


def pinned(cores, *command):
    """The JSON that a command prints when run on that many cores."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    output = subprocess.check_output(
        map(str, command), env=environment, preexec_fn=lambda: os.sched_setaffinity(0, allowed)
    )
    return json.loads(output)


def ours(cores, size, propagator, tau, seeds, **options):
    job = json.dumps([size, str(propagator), tau, list(seeds), options])
    return pinned(cores, sys.executable, __file__, "--job", job)


def do_job(size, propagator, tau, seeds, options):
    warnings.simplefilter("ignore")
    system = fb.System(size, size, interaction=fb.Coulomb(STRENGTH))
    rows = [fb.sample(system, tau, propagator, seed=seed, **options).row() for seed in seeds]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    names = {"energy": "hamiltonian", "error": "hamiltonian_error", "seconds": "sampling_seconds"}
    print(json.dumps([row | {k: row[v] for k, v in names.items()} | {"gb": peak} for row in rows]))


def baseline(program, size, propagator, tau, seeds, seconds):
    beads = [
        f"{float(a.potential * (1 if i else 2))},{float(a.gradient)},{float(b.kinetic)}"
        for i, (a, b) in enumerate(pairwise(propagator.stages))
    ]
    return [
        pinned(1, program, size, size, -1, STRENGTH, tau, 1, seconds / 0.85, seed, *beads)
        for seed in seeds
    ]


def efficiency(runs):
    return 1 / fmean(run["error"] ** 2 * run["seconds"] for run in runs)


def scatter(runs):
    """The standard deviation between seeds over the quoted error: 1 if that is honest."""
    return (variance(r["energy"] for r in runs) / fmean(r["error"] ** 2 for r in runs)) ** 0.5


def speed(runs):
    return fmean(run["sweeps"] * run["chains"] / run["seconds"] for run in runs)


def compare(program, seeds):
    head = "Electrons", "Propagator", "Baseline", "Ours", "Ratio", "Ratio by scatter"
    yield *head, "Scatter / error", "Two cores / one", "Compile s", "Warm-up s", "Peak GB"
    ratios = []
    for size, propagator, tau, seconds in CASES:
        theirs = baseline(program, size, propagator, tau, seeds, seconds)
        one = ours(1, size, propagator, tau, seeds, seconds=seconds)
        # The same seeds and sweeps give the same errors, so only the times differ.
        two = ours(2, size, propagator, tau, seeds[:3], sweeps=one[0]["sweeps"])
        ratio = efficiency(one) / efficiency(theirs)
        ratios.append((ratio, ratio / scatter(one) ** 2))
        yield (
            *(2 * size, propagator, f"{efficiency(theirs):.4g}", f"{efficiency(one):.4g}"),
            *(f"{ratio:.1f}", f"{ratios[-1][1]:.1f}", f"{scatter(one):.2f}"),
            *(f"{speed(two) / speed(one):.2f}", f"{one[0]['compile_seconds']:.1f}"),
            *(f"{fmean(r['warmup_seconds'] for r in one):.1f}", f"{two[0]['gb']:.2f}"),
            min(ratios[-1]) >= LEAST,
        )
    quoted, scattered = map(geometric_mean, zip(*ratios, strict=True))
    means = f"{quoted:.1f}", f"{scattered:.1f}"
    yield "Geometric mean", "", "", "", *means, *[""] * 5, min(quoted, scattered) >= WANTED


def scaling():
    yield "Electrons", "Cost of a sweep", "n^3"
    speeds = []
    for n in SIZES:
        speeds.append(speed(ours(1, n // 2, fb.vb2(0.25), 2.5, [1], seconds=3, warmup=16)))
        yield n, f"{speeds[0] / speeds[-1]:.1f}", f"{(n / SIZES[0]) ** 3:.0f}", True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--avx2", action="store_true", help="hold both programs to AVX2")
    parser.add_argument("--job", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.job:
        do_job(*json.loads(arguments.job))
    else:
        is_wide = "avx512f" in Path("/proc/cpuinfo").read_text() and not arguments.avx2
        vectors = "avx512" if is_wide else "avx2"
        print(f"{'With' if is_wide else 'Without'} AVX-512.")
        held = ["-mno-avx512f"] if arguments.avx2 else []
        os.environ |= {"XLA_FLAGS": "--xla_cpu_max_isa=AVX2"} if held else {}
        with tempfile.TemporaryDirectory() as folder:
            program, source = Path(folder) / "pimc", Path(__file__).with_name("pimc.c")
            flags = "-O3", "-march=native", *held, "-ffast-math", "-DD=2"
            subprocess.check_call(["cc", *flags, source, "-o", program, "-lm"])
            record(f"sampler-{vectors}", compare(program, range(1, arguments.seeds + 1)))
        if not is_wide:
            record(f"sampler-scaling-{vectors}", scaling())
