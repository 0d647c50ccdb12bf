"""`solve --thermodynamics` against exact values. Needs an idle machine.

python benchmarks/thermodynamics.py              all the tables below
python benchmarks/thermodynamics.py dots six     only these

Each row is a fresh process with an empty cache, which stops once it has the errors wanted.
"""

from math import hypot

from commands import command, main, printed, table

NAMES = "energy", "free_energy", "heat_capacity", "magnetisation"
HEADS = "E", "F", "C", "M"


def solved(words, tau, energy, capacity, seconds):
    """To 0.1% of the energy and 5% of the heat capacity, whose target is 5 tau times the other."""
    target = min(1e-3 * energy, 0.01 * capacity / tau)
    words += "--tau", tau, "--thermodynamics", "--seed", 1
    row, spent = command("solve", *words, "--seconds", seconds - 10, "--target-error", target)
    met = row["free_energy_error"] <= 1e-3 * energy and spent <= seconds
    met &= row["heat_capacity_error"] <= 0.05 * capacity
    return row, round(spent), met and row.get("magnetisation_error", 0) <= 0.01


def references(name, *inputs):
    count = 4 if name == "field" else 3
    head = *(word.capitalize() for word in inputs), "Up + down", "tau", *HEADS[:count]
    yield *head, "Deviations / errors", "Seconds"
    for case in (case for case in table(name) if case["tau"] != "inf"):
        keys = ("up", "down", "field", "confinement")
        words = [word for k in keys if k in case for word in (f"--{k}", case[k])]
        words += "--interaction", f"coulomb:strength={case['strength']}"
        numbers = (float(case[k]) for k in ("tau", "energy", "heat_capacity"))
        row, seconds, met = solved(words, *numbers, 180)
        off = [
            (row[k] - float(case[k])) / hypot(row[f"{k}_error"], float(case["error"]))
            for k in NAMES
            if case.get(k)
        ]
        first = *map(case.get, inputs), f"{case['up']} + {case['down']}", case["tau"]
        ours, shown = (printed(row, k) for k in NAMES[:count]), " ".join(f"{x:+.1f}" for x in off)
        yield *first, *ours, shown, seconds, met and all(abs(x) <= 3 for x in off)


def dots():
    return references("thermodynamics", "strength")


def fields():
    return references("field", "strength", "field")


def wells():
    return references("wells", "confinement")


def six():
    """3 + 3 at strength 2 and tau 2. No exact values are known: the targets follow rough ones."""
    yield "E", "F", "S", "C", "Seconds"
    words = "--up", 3, "--down", 3, "--interaction", "coulomb:strength=2"
    row, seconds, met = solved(words, 2, 29.7, 5, 300)
    met &= row["heat_capacity_error"] <= 0.05 * row["heat_capacity"]
    names = "energy", "free_energy", "entropy", "heat_capacity"
    yield *(printed(row, name) for name in names), seconds, met


if __name__ == "__main__":
    main(__doc__, dots, fields, wells, six)
