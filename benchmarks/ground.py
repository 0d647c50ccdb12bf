"""Ground states by diffusion Monte Carlo, beside the published ones.

python benchmarks/ground.py                all the tables below
python benchmarks/ground.py closed open    only these
python benchmarks/ground.py large -n 72    only this number of electrons

Each run has the least spin, and stops at the error wanted. Energies are in hartree, and seconds
include the tuning and the compilation. The table `addition` leaves its picture in build/.
"""

import argparse
import math
import time
from fractions import Fraction
from pathlib import Path

from commands import printed, record, rows_of, table

import fermibeads as fb
from fermibeads.model.rows import with_error

PUBLISHED = table("ground")
DRESSED = {72: 269.9150, 90: 394.1780, 110: 553.7}  # our dressed energies, or the paper's estimate
TABLES = {  # the dots as (up, down, dim, trap), the relative error, the minutes, the excess allowed
    "closed": (
        [(k, k, 2, 0.1) for k in (1, 3, 6, 10, 15)]
        + [(3, 3, 2, 0.01), (6, 6, 2, 1), (10, 10, 2, 1), (4, 4, 3, 0.1), (10, 10, 3, 1)],
        *(3e-5, 10, 5e-5),
    ),
    "larger": ([(21, 21, 2, 0.1), (28, 28, 2, 0.1)], 5e-5, 15, 5e-5),
    "open": ([(*k, 2, 0.28) for k in ((2, 1), (3, 1), (3, 2), (4, 3), (7, 6))], 5e-5, 5, 1e-4),
    "large": ([(k, k, 2, 0.1) for k in (36, 45, 55)], 1e-4, 20, 0),
    "exact": ([(*k, 2, trap) for k in ((2, 1), (3, 0)) for trap in (1, 0.25)], 3e-5, 5, 2e-4),
    "plain": ([(k, k, 2, 0.1) for k in (3, 6, 10)], 3e-5, 10, 5e-5),  # with no backflow
}


def published(dot):
    """The lowest published energy of a dot and its error, or a bound and 0."""
    rows = [r for r in PUBLISHED if tuple(map(float, list(r.values())[:4])) == dot]
    found = [(float(row["energy"]), float(row["error"])) for row in rows]
    return min(found) if found else (DRESSED[dot[0] + dot[1]], 0)


def measure(name, dot):
    """The cells of one row. It stops at the error wanted."""
    (up, down, dim, trap), (_, relative, minutes, allowed) = dot, TABLES[name]
    system, (known, spread) = fb.System(up, down, dim, fb.Coulomb(trap=trap)), published(dot)
    rule = {"seconds": 60 * minutes, "target_error": 0.99 * relative * known / trap, "seed": 1}
    start, spin = time.perf_counter(), abs(up - down) / 2
    row = fb.solve(system, math.inf, spin=spin, backflow=name != "plain", **rule).row()
    seconds = time.perf_counter() - start
    energy, error = row["energy_hartree"], row["energy_hartree_error"]
    excess = energy - known - (3 * math.hypot(error, spread) if spread else 0)
    met = excess <= allowed * known and error <= relative * energy and seconds <= 60 * minutes
    return (
        f"{up} + {down}{', 3D' * (dim == 3)}",
        trap,
        with_error(row["variational_hartree"], row["variational_hartree_error"]),
        with_error(energy, error),
        with_error(known, spread),
        f"{energy / known - 1:+.3%}",
        f"{error / energy:.4%}",
        round(seconds),
        " ".join(row["warnings"]),
        met,
    )


def energies(name, sizes):
    head = "Up + down", "Trap", "Variational", "Projected", "Reference", "Difference", "Error"
    yield *head, "Seconds", "Warnings"
    for dot in TABLES[name][0]:
        if not sizes or dot[0] + dot[1] in sizes:
            yield measure(name, dot)


def addition():
    """The addition spectrum of up to 13 electrons at the trap 0.28."""
    yield "n", "Spin", "Energy", "Addition energy", "Next spin", "Its gap"
    Path("build").mkdir(exist_ok=True)
    words = "--electrons", 13, "--interaction", "coulomb:trap=0.28", "--target-error", 0.004
    rows, _ = rows_of("addition", *words, "--seed", 1, "--output", "build/scan.nc", "--overwrite")
    fb.plot.addition(fb.load("build/scan.nc"), unit="hartree").figure.savefig("build/addition.png")
    for row in rows:
        spins = ["" if math.isnan(row[k]) else Fraction(row[k]) for k in ("spin", "next_spin")]
        energy, added, gap = (
            "" if math.isnan(row[name]) else printed(row, f"{name}_hartree")
            for name in ("energy", "addition", "spin_gap")
        )
        yield row["n"], spins[0], energy, added, spins[1], gap, True


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("tables", nargs="*", help=", ".join(names := [*TABLES, "addition"]))
    parser.add_argument("-n", type=int, nargs="*", help="only these numbers of electrons")
    arguments = parser.parse_args()
    for name in arguments.tables or names:
        rows = addition() if name == "addition" else energies(name, arguments.n)
        record(f"ground-{name}", rows, keep=not arguments.n)


if __name__ == "__main__":
    main()
