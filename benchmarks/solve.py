"""`solve` against the reference energies, and how far it reaches. Needs an idle machine.

python benchmarks/solve.py energies     every row of tests/reference/thermal.csv, and 3 + 3
python benchmarks/solve.py reach        the largest tau at which five minutes give 0.3%
"""

import argparse
import sys
import tempfile
from itertools import product
from math import hypot, inf, nan
from pathlib import Path

from commands import command, record, table

import fermibeads as fb
from fermibeads.mc import with_progress
from fermibeads.methods.solving import unsolved
from fermibeads.model.rows import with_error

NO_REFERENCE = {"up": 3, "down": 3, "dim": 2, "strength": 2, "tau": 2, "energy": 30, "error": nan}
PRECISION, REACH = 1e-3, 3e-3
TAUS = [0.5, 0.7, 1, 1.4, 2, 2.8, 4, 5.6, 8, 11, 16, 22, 32]
FIRST_TAU = {6: 8, 10: 5.6, 20: 2.8}  # where the search starts
PATIENCE, HOPELESS = 45, 600  # seconds: after the first, a run that would need the second is ended


def energies(full, chosen):
    """Unless `full`, a run stops once it is below a published error and half the target."""
    cases = [*table("thermal"), NO_REFERENCE]
    head = "Up + down", "D", "Strength", "tau", "Reference", "Ours", "Deviation / error", "Error"
    yield *head, "Beads", "Seconds", "Compile s", "Given 300 s"
    for case in (case for number, case in enumerate(cases) if not chosen or number in chosen):
        energy, error = float(case["energy"]), float(case["error"])
        published = error if case.get("source") == "dornheim" else inf
        words = [word for k in ("up", "down", "dim", "tau") for word in (f"--{k}", case[k])]
        words += ["--interaction", f"coulomb:strength={case['strength']}", "--seed", 1]
        if not full and published < inf:
            words += ["--target-error", min(PRECISION / 2 * energy, published)]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "run.nc"
            row, seconds = command("solve", *words, "--seconds", 120, "--output", path)
            longer = ""
            if not row["energy_error"] <= published:
                more, _ = command("resume", path, "--seconds", 300, "--target-error", published)
                longer = with_error(more["energy"], more["energy_error"])
        off = (row["energy"] - energy) / hypot(row["energy_error"], error)
        relative = row["energy_error"] / row["energy"]
        cells = [
            *(f"{case['up']} + {case['down']}", case["dim"], case["strength"], case["tau"]),
            with_error(energy, error) if error > 0 else "",
            with_error(row["energy"], row["energy_error"]),
            *(f"{off:+.1f}" if error > 0 else "", f"{relative:.3%}", row["beads"]),
            *(round(seconds), round(row["compile_seconds"]), longer),
        ]
        yield *cells, not abs(off) > 3 and relative <= PRECISION


def attempt(system, tau, seconds=300):
    """The answer, if these seconds bring its error to 0.3%."""
    before = None
    for answer in with_progress(unsolved(system, tau, seconds=seconds, seed=1)):
        spent, ratio = answer.sampling_seconds, answer.energy.error / answer.energy.mean / REACH
        extrapolated, last = answer.row()["method"] == "extrapolated", answer.runs[-1]
        reached = extrapolated and ratio <= 1
        too_slow = extrapolated and spent > PATIENCE and spent * ratio**2 > HOPELESS
        # Once solve stops sampling a third bead count whose sign is not clear, it never returns.
        given_up, before = len(answer.usable) < min(len(answer.runs), 3) and last is before, last
        if reached or too_slow or given_up:
            break
    print(system, tau, answer, answer.row()["beads"], f"{spent:.0f} s", file=sys.stderr, flush=True)
    return answer if reached else None


def reach():
    yield "n", "Spins", "Strength", "Largest tau", "Energy", "Seconds", "Beads", "Sign"
    for (n, first), strength, balanced in product(FIRST_TAU.items(), (0.5, 2), (False, True)):
        down = n // 2 * balanced
        system = fb.System(n - down, down, 2, fb.Coulomb(strength))
        index = TAUS.index(first)
        best = attempt(system, first)
        while best and index + 1 < len(TAUS) and (better := attempt(system, TAUS[index + 1])):
            index, best = index + 1, better
        while not best and index:
            best = attempt(system, TAUS[index := index - 1])
        row = best.row()
        cells = n, f"{n - down} + {down}", strength, TAUS[index], best.energy, round(row["seconds"])
        yield *cells, row["beads"], f"{row['sign']:.2g}", True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("table", choices=("energies", "reach"))
    parser.add_argument("--full", action="store_true", help="use all 120 seconds of each row")
    parser.add_argument("--rows", type=int, nargs="*", help="only these, counted from 0")
    arguments = parser.parse_args()
    rows = reach() if arguments.table == "reach" else energies(arguments.full, arguments.rows)
    sys.exit(record(f"solve-{arguments.table}", rows, keep=not (arguments.full or arguments.rows)))
