"""`solve --tau inf --no-backflow` against the C baseline, dmc.c, on one core of an idle machine.

Ours runs for five minutes from an empty cache. The baseline is given the time that it would need
for the same error, with its tuning and its warm-ups. It is extrapolated along a line through two
steps, between which its time is shared at best. Unlike ours, its error takes that line on trust.
Both have the same nodes, so their energies should agree.
"""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from commands import command, main, on_one_core, printed

from fermibeads.model.rows import with_error

SIZES = 3, 10, 28, 55  # the electrons of each spin
STEPS = np.array([0.1, 0.025])
OURS, SECONDS = 300, 15  # our seconds, and those of the baseline at each step
WANTED = 3


def baseline(size):
    """Its energy and error, its seconds before it measures, and error^2 x seconds after that."""
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder) / "dmc", Path(__file__).with_name("dmc.c")
        flags = "-O3", "-march=native", "-ffast-math", f"-DK={size}"
        subprocess.check_call(["cc", *flags, source, "-o", program, "-lm"])

        def run(*words):
            return json.loads(subprocess.check_output([program, "1", *map(str, words)]))

        tuned = run(1)
        runs = [run(i, tuned["alpha"], tuned["beta"], e, SECONDS) for i, e in enumerate(STEPS, 2)]
    energies, errors, warmups = np.array([[r["energy"], r["error"], r["warmup"]] for r in runs]).T
    weights = np.array([-STEPS[1], STEPS[0]]) / (STEPS[0] - STEPS[1])
    found = weights @ energies, np.linalg.norm(weights * errors)
    return found, tuned["seconds"] + warmups.sum(), (abs(weights) @ errors) ** 2 * SECONDS


def dots():
    yield "Electrons", "Baseline", "Ours", "Our seconds", "Its seconds for our error", "Ratio"
    for size in SIZES:
        (energy, error), before, cost = baseline(size)
        words = "--up", size, "--down", size, "--interaction", "coulomb:strength=1", "--seed", 1
        row, spent = command("solve", *words, "--tau", "inf", "--no-backflow", "--seconds", OURS)
        needed = before + cost / row["energy_error"] ** 2
        is_low = row["energy"] < energy + 2 * np.hypot(error, row["energy_error"])
        times = round(spent), round(needed), f"{needed / spent:.2f}"
        met = needed >= WANTED * spent and is_low
        yield 2 * size, with_error(energy, error), printed(row), *times, met


if __name__ == "__main__":
    with on_one_core():
        main(__doc__, dots)
