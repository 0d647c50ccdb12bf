"""Quantum-dot energies from `optimize`, beside the published ones.

python benchmarks/dots.py dressed          the dressed propagator, from 6 to 110 electrons
python benchmarks/dots.py fourth-order     BB4 and BB5 at the paper's dots
"""

import argparse
import csv
import time
from pathlib import Path

from commands import record

import fermibeads as fb
from fermibeads.model.rows import with_error

PUBLISHED = Path(__file__).parents[1] / "tests/reference/published.csv"
JOBS = {  # electrons, trap, family, seconds
    "dressed": [
        *((6, trap, "dressed", 60) for trap in (1, 0.5, 0.28, 0.1)),
        *((n, 0.1, "dressed", 2 * n + 40) for n in (12, 20, 30, 42, 56)),
        *((n, 0.1, "dressed", 6 * n - 100) for n in (72, 90, 110)),
    ],
    "fourth-order": [
        *((6, trap, "bb5", 60) for trap in (1, 0.5, 0.28, 0.1)),
        (12, 0.1, "bb5", 120),
        (20, 0.1, "bb4", 120),
    ],
}


def published(n, trap, source):
    """The lowest energy that a source gives for this dot, as it is printed there."""
    with PUBLISHED.open(encoding="utf-8") as file:
        rows = [
            row
            for row in csv.DictReader(file)
            if (2 * int(row["up"]), row["trap"], row["source"]) == (n, str(trap), source)
        ]
    if not rows:
        return None, ""
    row = min(rows, key=lambda row: float(row["energy"]))
    return float(row["energy"]), f"{row['energy']}({row['error'].lstrip('0.')})"


def energies(name, sizes):
    head = "n", "Trap", "Paper", "Neural network", "DMC", "Ours", "Above DMC"
    yield *head, "Propagator", "tau", "Sign", "CPU s"
    for n, trap, family, seconds in JOBS[name]:
        if sizes and n not in sizes:
            continue
        start, system = time.process_time(), fb.System(n // 2, n // 2, 2, fb.Coulomb(trap=trap))
        best = fb.optimize(system, family, seconds=seconds, seed=1)
        energy, error = trap * best.hamiltonian, trap * best.hamiltonian_error
        others = [published(n, trap, source) for source in ("chin", "nordhagen", "hogberget")]
        above = f"{energy / others[2][0] - 1:.3%}" if others[2][0] else ""
        cells = n, trap, *(text for _, text in others), with_error(energy, error), above
        spent = round(time.process_time() - start)
        yield *cells, best.propagator, f"{best.tau:.5g}", best.run.sign, spent, True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("table", choices=JOBS)
    parser.add_argument("-n", type=int, nargs="*", help="only these numbers of electrons")
    given = parser.parse_args()
    record(f"dots-{given.table}", energies(given.table, given.n), keep=not given.n)
