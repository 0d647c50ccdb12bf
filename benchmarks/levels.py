"""Exact diagonalisation. Needs an idle machine.

python benchmarks/levels.py                 all the tables below
python benchmarks/levels.py gaps wells      only these

Each row is a fresh process with an empty cache, and its seconds include the imports. The tables
`gaps` and `spectrum` leave their pictures in build/, and the manual shows fields.png.
"""

import json
import resource
import subprocess
import sys
import time
from itertools import count, groupby
from math import hypot
from pathlib import Path

import numpy as np
from commands import command, main, printed, rows_of, table

import fermibeads as fb
from fermibeads.model.oscillator import quanta
from fermibeads.numeric.diagonalisation.trial_orbitals import integrals_of, plane_waves

COULOMB = "--interaction", "coulomb:strength=2"
KINKED = """
import json, sys, fermibeads as fb
well = lambda r: ((abs(r[0]) - 1) ** 2 + r[1] ** 2) / 2
up = int(sys.argv[1])
dot = fb.System(up, 2 - up, 2, fb.Coulomb(1), confinement=well)
print(json.dumps(fb.solve(dot, float("inf"), spin=up - 1).row()))
"""


def trap(name):
    if name.startswith("frequencies"):
        return f"--{name}".split()
    return [] if name == "round" else ["--confinement", name]


def systems():
    """Each with its levels beside those of the table, and its seconds."""
    for (name, n), cases in groupby(table("levels"), lambda r: (r["confinement"], r["electrons"])):
        rows, seconds = rows_of("levels", "--electrons", n, *trap(name), *COULOMB, "--count", 9)
        pairs = []
        for case in cases:
            state = float(case["spin"]), float(case["angular_momentum"] or 0)
            alike = (r for r in rows if (r["spin"], r.get("angular_momentum", 0)) == state)
            pairs.append((min(alike, key=lambda r: abs(r["energy"] - float(case["energy"]))), case))
        yield f"{n} electrons, {name}", pairs, seconds
    for name in "field", "wells":
        for case in (case for case in table(name) if case["tau"] == "inf"):
            well = case.get("confinement", "round")
            if "|" in well:
                start, line = time.monotonic(), [sys.executable, "-c", KINKED, case["up"]]
                row, seconds = json.loads(subprocess.check_output(line)), time.monotonic() - start
            else:
                words = [x for k in ("up", "down", "field", "tau") for x in (f"--{k}", case[k])]
                spin = (int(case["up"]) - int(case["down"])) / 2
                row, seconds = command("solve", *words, *trap(well), *COULOMB, "--spin", spin)
            yield f"Ground states of {name}.csv", [(row, case)], seconds


def references():
    yield "System", "Levels", "Largest error", "Largest deviation", "Over both errors", "Seconds"
    for name, found in groupby(systems(), lambda system: system[0]):
        _, pairs, seconds = zip(*found, strict=True)
        ours, errors, theirs, doubts = np.array(
            [
                (row["energy"], row["energy_error"], case["energy"], case["error"])
                for each in pairs
                for row, case in each
            ],
            float,
        ).T
        error, off = (errors / ours).max(), abs(ours / theirs - 1).max()
        sigmas = (abs(ours - theirs) / (errors + doubts)).max()
        # The table's errors are its last changes with the basis, and no bounds: two of its rows
        # must be equal by Kohn's theorem, and differ by three errors.
        met = error <= 1e-4 and sigmas <= 3 and max(seconds) <= 15
        cells = f"{error:.0e}", f"{off:.1e}", f"{sigmas:.1f}", f"{max(seconds):.0f}"
        yield name, len(ours), *cells, met


def gaps():
    yield "Dot", "Gaps", "Reference", "Seconds"
    Path("build").mkdir(exist_ok=True)
    x, y = np.mgrid[-160:160:81j, -120:120:61j].reshape(2, -1)
    v = sum(-30 * np.exp(-((x - d) ** 2 + y**2) / (2 * 28**2)) for d in (-36, 36))
    heading = "x (nm),y (nm),potential (meV)"
    np.savetxt("build/dot.csv", np.c_[x, y, v], delimiter=",", header=heading)
    words = "--confinement", "build/dot.csv", "--material", "gaas", "--trap", "5meV"
    files = "--output", "build/gap.nc", "--plot", "build/gap.png", "--overwrite"
    rows, seconds = rows_of("gap", *words, "--detuning", "0:9meV:7", *files)
    met = abs(rows[0]["gap_mev"] / 0.0076 - 1) <= 0.01 and seconds <= 30
    found = ", ".join(printed(row, "gap_mev") for row in rows)
    yield "dot.csv, in meV", found, "0.0076(1)", round(seconds), met
    row, seconds = command("gap", "--confinement", "double-well:a=2.5", *COULOMB)
    met = abs(row["gap"] / 0.000666 - 1) <= 0.01 and seconds <= 30
    yield "double-well:a=2.5", printed(row, "gap"), "0.000666(1)", round(seconds), met


def spectrum():
    yield "n", "States as (S, L), and from which field in T", "Largest error", "Seconds", "GB"
    Path("build").mkdir(exist_ok=True)
    words = "--electrons", 6, "--material", "gaas", "--trap", "3meV", "--field", "0:8T:81"
    files = "--output", "build/fields.nc", "--plot", "build/fields.png", "--overwrite"
    rows, seconds = rows_of("addition", *words, *files)
    memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9
    for n in range(1, 7):
        own = {round(row["field_tesla"], 6): row for row in rows if row["n"] == n}
        error = max(row["energy_error"] / row["energy"] for row in own.values())
        met = error <= 5e-4 and seconds <= 300 and memory <= 4
        met &= all("told apart" in text for row in own.values() for text in row["warnings"])
        cases = (case for case in table("spectrum") if case["electrons"] == str(n))
        for tesla, states in groupby(cases, lambda case: float(case["tesla"])):
            first, second, *_ = np.array([list(case.values())[2:] for case in states], float)
            row, is_decided = own[tesla], second[2] - first[2] > first[3] + second[3]
            met &= abs(row["energy_mev"] / first[2] - 1) <= 5e-4
            met &= not is_decided or [row["spin"], row["angular_momentum"]] == [*first[:2]]
        states = {
            f"({row['spin']:g}, {row['angular_momentum']})"
            + (f" {printed(row, 'transition_tesla')}" if row["transition"] > 0 else ""): None
            for row in own.values()
        }
        yield n, ", ".join(states), f"{error:.0e}", round(seconds), f"{memory:.1f}", met


def wells():
    """Three and four electrons in a double well, by both methods of `solve`."""
    diffusion = "Diffusion", "Node allowance", "Seconds of diffusion"
    yield "Up + down", "Diagonalisation", "Seconds", *diffusion
    for down, target in (1, 1e-3), (2, 2e-3):
        words = "solve", "--up", 2, "--down", down, "--tau", "inf", "--target-error", target
        words += "--confinement", "double-well:a=1.5", *COULOMB, "--seed", 1
        (row, seconds), (other, spent) = (
            command(*words, "--method", method) for method in ("diagonalisation", "diffusion")
        )
        errors = 3 * hypot(row["energy_error"], other["energy_error"])
        met = -errors < other["energy"] - row["energy"] < errors + other["node_allowance"]
        met &= row["energy_error"] <= 5e-4 * row["energy"] and seconds <= 60
        cells = printed(other), f"{other['node_allowance']:.1g}", round(spent)
        yield f"2 + {down}", printed(row), round(seconds), *cells, met


def pyscf():
    """The ground state of 2 + 2 electrons. PySCF has the parities, and its integrals for free.

    Its shells grow until it is within 0.1%, or has taken over a minute.
    """
    from pyscf import fci

    yield "Method", "Energy", "Above the limit", "Seconds", "Over ours"
    levels, dot = fb.levels, fb.System(2, 2, 2, fb.Coulomb(2))
    start = time.monotonic()
    (level,) = levels(dot, 1, target_error=0.013)
    ours, limit = time.monotonic() - start, levels(dot, 1)[0].energy.mean
    off = level.energy.mean / limit - 1
    yield "levels", level.energy, f"{off:.3%}", f"{ours:.2f}", 1, abs(off) <= 1e-3
    for shells in count(6):
        modes = quanta(shells - 1, 2)
        integrals = integrals_of(plane_waves(np.eye(len(modes)), np.ones(2)))
        given = np.diag(modes.sum(axis=1) + 1.0), 2 * integrals.swapaxes(1, 2), len(modes), (2, 2)
        start = time.monotonic()
        energy, _ = fci.direct_spin1_symm.FCI().kernel(
            *given, orbsym=modes % 2 @ [1, 2], wfnsym=3, tol=1e-4
        )
        seconds, off = time.monotonic() - start, energy / limit - 1
        is_last = off <= 1e-3 or seconds > 60
        cells = f"{energy:.4f}", f"{off:.3%}", f"{seconds:.1f}", f"{seconds / ours:.0f}"
        yield f"PySCF, {shells} shells", *cells, not is_last or seconds >= 10 * ours
        if is_last:
            return


if __name__ == "__main__":
    main(__doc__, references, gaps, spectrum, wells, pyscf)
