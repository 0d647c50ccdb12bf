"""Bosons and any weight of an exchange. Needs Linux, a C compiler and an idle machine.

python benchmarks/exchange.py                  all the tables below
python benchmarks/exchange.py growth ipi       only these

Each command is a fresh process with an empty cache, and its seconds include the imports.
"""

from math import hypot, log

import molecular_dynamics
from commands import command, main, on_one_core, printed, table

import fermibeads as fb
from fermibeads.model.rows import with_error

PAIRS = "--interaction", "harmonic:strength=0.01"


def references():
    """The rows with a finite number of beads hold only for the primitive action."""
    yield (
        "n",
        "Force",
        "xi",
        "tau",
        "Beads",
        "Energy",
        "Reference",
        "Fraction",
        "Its reference",
        "Seconds",
    )
    for case in table("exchange"):
        exact, doubt = float(case["energy"]), float(case["error"])
        words = "-n", case["n"], "--interaction", case["interaction"], "--tau", case["tau"]
        words += "--statistics", f"xi={case['xi']}", "--seed", 1
        if case["beads"] == "inf":
            name, (row, seconds) = "energy", command("solve", *words, "--seconds", 35)
        else:
            words += "--propagator", "pa", "--steps", case["beads"], "--seconds", 12
            name, (row, seconds) = "thermodynamic", command("sample", *words)
        met = abs(row[name] - exact) <= 3 * hypot(error := row[f"{name}_error"], doubt)
        met &= error <= 1e-3 * exact and seconds <= 60
        if fraction := case["superfluid_fraction"]:
            off, error = (
                row["superfluid_fraction"] - float(fraction),
                row["superfluid_fraction_error"],
            )
            met &= abs(off) <= min(3 * error, 0.01) and error <= 0.01
        place = (case[key] for key in ("n", "interaction", "xi", "tau", "beads"))
        energies = printed(row, name), with_error(exact, doubt)
        yield *place, *energies, printed(row, "superfluid_fraction"), fraction, round(seconds), met


def condensation():
    """32 bosons with harmonic pairs, which condense near tau = 0.2."""
    yield "tau", "Energy", "Exact", "Fraction", "Exact fraction", "Seconds"
    for tau in 0.1, 0.15, 0.2, 0.3, 0.5, 2, 8:
        words = "-n", 32, *PAIRS, "--tau", tau, "--statistics", "bose", "--seed", 1
        exact = fb.thermo(fb.System(32, interaction=PAIRS[1]), tau, statistics="bose")
        row, seconds = command(
            "sample", *words, "--target-error", 1e-3 * exact.energy, "--seconds", 35
        )
        off, error = abs(row["hamiltonian"] - exact.energy), row["hamiltonian_error"]
        met = off <= 3 * error and error <= 2e-3 * exact.energy and seconds <= 60
        fractions = printed(row, "superfluid_fraction"), f"{exact.superfluid_fraction:.5f}"
        yield (
            tau,
            printed(row, "hamiltonian"),
            f"{exact.energy:.4f}",
            *fractions,
            round(seconds),
            met,
        )


def growth():
    """The time of a sweep of 128 chains of four beads, with all moves and measurements."""
    yield "Bosons", "Milliseconds a sweep", "Power of n since 32"
    words = "--interaction", "gaussian:strength=3,width=0.5", "--tau", 1, "--statistics", "bose"
    words += "--steps", 4, "--seed", 1, "--warmup", 16, "--seconds", 6
    for n in 32, 64, 128, 256:
        row, _ = command("sample", "-n", n, *words)
        cost = row["sampling_seconds"] / row["sweeps"]
        if n == 32:
            first = cost
        power = log(cost / first) / log(n / 32) if n > 32 else 0
        yield n, f"{1e3 * cost:.0f}", f"{power:.2f}" if power else "", n < 256 or power <= 2


def ipi():
    """The same primitive action on 24 beads, at tau 6.

    Our seconds include the imports, the compilation and the warm-up. i-PI's leave out its warm-up,
    and are scaled to our error as 1 / error^2.
    """
    yield "Bosons", "Energy", "Seconds", "i-PI", "Its seconds", "Times sooner", "Without our start"
    words = "--interaction", "gaussian:strength=3,width=0.5", "--tau", 6, "--statistics", "bose"
    for n, sampling in (4, 15), (32, 45):
        with on_one_core():
            row, seconds = command(
                "sample", "-n", n, *words, "--steps", 24, "--seed", 1, "--seconds", sampling
            )
            mean, error, spent = molecular_dynamics.energy(n, 6, 24, 75)
        needed = spent * (error / row["thermodynamic_error"]) ** 2
        met = abs(mean - row["thermodynamic"]) <= 3 * hypot(error, row["thermodynamic_error"])
        ours, theirs = (
            (printed(row, "thermodynamic"), round(seconds)),
            (with_error(mean, error), round(spent)),
        )
        ratios = round(needed / seconds), round(needed / row["sampling_seconds"])
        yield n, *ours, *theirs, *ratios, met and needed >= 20 * seconds


if __name__ == "__main__":
    main(__doc__, references, condensation, growth, ipi)
