"""`solve` in other confinements. Needs an idle machine.

python benchmarks/wells.py               all the tables below
python benchmarks/wells.py thermal six   only these

Each row is a fresh process with an empty cache, which stops once it has the error wanted.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from math import hypot
from pathlib import Path

import numpy as np
from commands import command, main, printed, table

import fermibeads as fb
from fermibeads.model.potential_files import confinements_from
from fermibeads.model.units import Units

FUNCTIONS = {
    "((|x| - 1)^2 + y^2)/2": lambda r: ((abs(r[0]) - 1) ** 2 + r[1] ** 2) / 2,
    "harmonic": lambda r: r @ r / 2,
    "built in": None,
}


def in_python(name, *numbers):
    """A function has no spelling on the command line, so this file solves it."""
    line, start = (
        [sys.executable, __file__, "--job", json.dumps([name, *numbers])],
        time.monotonic(),
    )
    out = subprocess.check_output(line, env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"})
    return json.loads(out), time.monotonic() - start


def job(name, up, down, strength, tau, target):
    system = fb.System(up, down, 2, fb.Coulomb(strength), confinement=FUNCTIONS[name])
    print(json.dumps(fb.solve(system, tau, seconds=110, target_error=target, seed=1).row()))


def solved(case, as_table):
    name, tau, energy = case["confinement"], float(case["tau"]), float(case["energy"])
    wanted = 1e-3 * energy
    if name in FUNCTIONS:
        numbers = int(case["up"]), int(case["down"]), float(case["strength"])
        return *in_python(name, *numbers, tau, wanted), wanted
    words = [word for k in ("up", "down", "field", "tau") for word in (f"--{k}", case[k])]
    words += ["--interaction", f"coulomb:strength={case['strength']}", "--seed", 1]
    words += ["--seconds", 110, "--target-error", wanted]
    is_harmonic = name.startswith("frequencies")
    with tempfile.TemporaryDirectory() as folder:
        if as_table:
            r = np.array(np.meshgrid(*[np.linspace(-6, 6, 101)] * 2)).reshape(2, -1)
            v = [1, 2.25] @ r**2 / 2 if is_harmonic else confinements_from(name, Units())[0](r)
            name = Path(folder) / "well.csv"
            np.savetxt(name, np.c_[r.T, v], delimiter=",", header="x,y,potential", comments="")
        trap = f"--{name}".split() if is_harmonic and not as_table else ["--confinement", name]
        return *command("solve", *words, *trap), wanted


def references(as_table=False):
    yield (
        "Confinement",
        "Field",
        "Up + down",
        "tau",
        "Reference",
        "Ours",
        "Deviation / error",
        "Seconds",
    )
    for case in table("wells"):
        name, energy = case["confinement"], float(case["energy"])
        if case["tau"] != "inf" and not (as_table and name in FUNCTIONS):
            row, seconds, wanted = solved(case, as_table)
            off = (row["energy"] - energy) / hypot(row["energy_error"], float(case["error"]))
            met = abs(off) <= 3 and row["energy_error"] <= wanted and seconds <= 120
            first = name, case["field"], f"{case['up']} + {case['down']}"
            yield *first, case["tau"], energy, printed(row), f"{off:+.1f}", round(seconds), met


def thermal():
    return references()


def tables():
    return references(True)


def harmonic():
    """3 + 3 electrons at strength 2, each to the same error."""
    yield "tau", "Built in", "As a function", "Seconds", "Cost"
    for tau, target in [(2, 0.015)]:
        found = [in_python(name, 3, 3, 2, tau, target) for name in ("built in", "harmonic")]
        (old, before), (new, after) = found
        errors = old["energy_error"], new["energy_error"]
        cost = after / before * (max(errors[1], target) / max(errors[0], target)) ** 2
        met = abs(new["energy"] - old["energy"]) <= 3 * hypot(*errors) and cost <= 3
        yield tau, printed(old), printed(new), f"{before:.0f} and {after:.0f}", f"{cost:.1f}", met


def six():
    yield "3 + 3 in", "Variational", "Projected", "Error", "Seconds"
    name, words = "double-well:a=1.5", ("--up", 3, "--down", 3, "--tau", "inf", "--seed", 1)
    words += "--confinement", name, "--interaction", "coulomb:strength=2"
    row, seconds = command("solve", *words, "--spin", 0, "--seconds", 280, "--target-error", 2e-3)
    error = row["energy_error"] / row["energy"]
    met = error <= 2e-4 and seconds <= 300
    yield name, printed(row, "variational"), printed(row), f"{error:.3%}", round(seconds), met


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        job(*json.loads(sys.argv[2]))
    else:
        main(__doc__, thermal, tables, harmonic, six)
