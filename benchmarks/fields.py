"""`solve` and `addition` in a magnetic field, as Markdown tables. Needs an idle machine.

python benchmarks/fields.py                  all the tables below
python benchmarks/fields.py ground harju     only these

Each row is a fresh process with an empty cache, which stops once it has the error wanted.
"""

import time
from math import hypot
from pathlib import Path

from commands import command, main, printed, rows_of, table

import fermibeads as fb
from fermibeads.model.parsing import with_error

GAAS = "--material", "gaas", "--trap", "3meV", "--seed", 1
CROSSINGS = {"gaas": 1.6176, "gaas:g=0": 1.6803}  # tesla, by diagonalisation


def dot(case):
    words = [word for k in ("up", "down", "field", "tau") for word in (f"--{k}", case[k])]
    return [*words, "--interaction", f"coulomb:strength={case['strength']}", "--seed", 1]


def thermal():
    yield "Up + down", "Field", "tau", "Reference", "Ours", "Deviation / error", "Phase", "Seconds"
    for case in (case for case in table("field") if case["tau"] != "inf"):
        energy, error = float(case["energy"]), float(case["error"])
        row, seconds = command(
            "solve", *dot(case), "--seconds", 110, "--target-error", 9e-4 * energy
        )
        off = (row["energy"] - energy) / hypot(row["energy_error"], error)
        met = abs(off) <= 3 and row["energy_error"] <= 1e-3 * energy and seconds <= 120
        cells = case["field"], case["tau"], case["energy"], printed(row), f"{off:+.1f}"
        yield f"{case['up']} + {case['down']}", *cells, f"{row['sign']:.2f}", round(seconds), met


def ground():
    yield "Up + down", "Field", "L", "Reference", "Ours", "Next L", "Gap", "Seconds"
    for case in (case for case in table("field") if case["tau"] == "inf"):
        energy, error = float(case["energy"]), float(case["error"])
        row, seconds = command(
            "solve", *dot(case), "--seconds", 110, "--target-error", 7e-5 * energy
        )
        met = -3 * hypot(row["energy_error"], error) <= row["energy"] - energy <= 5e-4 * energy
        met &= row["angular_momentum"] == int(case["angular_momentum"]) and seconds <= 120
        cells = row["angular_momentum"], case["energy"], printed(row), row["next_angular_momentum"]
        first = f"{case['up']} + {case['down']}", case["field"]
        yield *first, *cells, printed(row, "gap"), round(seconds), met


def harju():
    yield "L", "Harju", "Ours", "Seconds"
    for case in table("harju"):
        words = "-n", 6, "--tau", "inf", "--interaction", "coulomb:strength=1", "--seed", 1
        words += "--angular-momentum", case["angular_momentum"]
        row, seconds = command("solve", *words, "--seconds", 110, "--target-error", 5e-4)
        met = row["energy"] <= float(case["energy"]) + float(case["reading_error"])
        yield case["angular_momentum"], case["energy"], printed(row), round(seconds), met


def crossing():
    yield "Material", "Reference (T)", "Ours (T)", "Seconds"
    for material, known in CROSSINGS.items():
        words = "--electrons", 2, "--field", "0:3T:4", "--material", material, *GAAS[2:]
        rows, seconds = rows_of("addition", *words)
        met = abs(rows[-1]["transition_tesla"] / known - 1) <= 0.01
        yield material, known, printed(rows[-1], "transition_tesla"), round(seconds), met


def spectrum():
    """It leaves its run file and its picture in build/."""
    yield "n", "States as (S, L), and from which field in T", "Seconds"
    Path("build").mkdir(exist_ok=True)
    words = "--electrons", 6, "--field", "0:8T:81", "--output", "build/fields.nc", "--overwrite"
    rows, seconds = rows_of("addition", *words, *GAAS, "--plot", "build/fields.png")
    for n in range(1, 7):
        states = {
            f"({row['spin']:g}, {row['angular_momentum']})"
            + (f" {printed(row, 'transition_tesla')}" if row["transition"] > 0 else ""): None
            for row in rows
            if row["n"] == n
        }
        yield n, ", ".join(states), round(seconds), seconds <= 1800


def reach():
    """Of six electrons at strength 2, by the rule of benchmarks/solve.py but in one minute."""
    from solve import TAUS, attempt

    yield "Up + down", "Field", "Largest tau", "Energy", "Phase", "Seconds"
    for down in 0, 3:
        index = TAUS.index(8)
        for field in 0.25, 0.5, 1, 2, 4:
            system, start = fb.System(6 - down, down, 2, fb.Coulomb(2), field=field), time.time()
            while not (best := attempt(system, TAUS[index], 60)):
                index, start = index - 1, time.time()
            cells = with_error(best.energy.mean, best.energy.error), f"{best.row()['sign']:.2g}"
            yield (
                f"{6 - down} + {down}",
                field,
                TAUS[index],
                *cells,
                round(time.time() - start),
                True,
            )


if __name__ == "__main__":
    main(__doc__, thermal, ground, harju, crossing, spectrum, reach)
