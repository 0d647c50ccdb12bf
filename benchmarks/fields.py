"""`solve` in a magnetic field. Needs an idle machine.

python benchmarks/fields.py                  all the tables below
python benchmarks/fields.py thermal harju    only these

Each row is a fresh process with an empty cache, which stops once it has the error wanted.
"""

import time
from math import hypot

from commands import command, main, printed, table

import fermibeads as fb
from fermibeads.model.rows import with_error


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


def harju():
    yield "L", "Harju", "Ours", "Seconds"
    for case in table("harju"):
        words = "-n", 6, "--tau", "inf", "--interaction", "coulomb:strength=1", "--seed", 1
        words += "--angular-momentum", case["angular_momentum"]
        row, seconds = command("solve", *words, "--seconds", 110, "--target-error", 5e-4)
        met = row["energy"] <= float(case["energy"]) + float(case["reading_error"])
        yield case["angular_momentum"], case["energy"], printed(row), round(seconds), met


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
    main(__doc__, thermal, harju, reach)
