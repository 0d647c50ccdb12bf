"""This checkout beside the last release, as Markdown tables. Needs git and an idle machine.

python benchmarks/release.py           all the tables below
python benchmarks/release.py start     only this
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

from commands import command, main, printed
from sampler import CASES, ours, speed

RELEASE = "60beada"
DOT = "solve", "--up", 3, "--down", 3, "--interaction", "coulomb:strength=2", "--seed", 1
FOLDER = tempfile.TemporaryDirectory()


@cache
def installed():
    source, site = Path(FOLDER.name) / "source", Path(FOLDER.name) / "site"
    subprocess.check_call(["git", "clone", "-qn", Path(__file__).parents[1], source])
    subprocess.check_call(["git", "-C", source, "checkout", "-q", RELEASE])
    pip = sys.executable, "-m", "pip", "install", "-qq", "--no-deps"
    subprocess.check_call([*pip, "--target", site, source])
    return str(site)


def both(measure):
    """What the release gives, and what this checkout does."""
    with patch.dict(os.environ, PYTHONPATH=installed()):
        before = measure()
    return before, measure()


def sweeps():
    yield "Electrons", "Propagator", "Sweeps a second, over the release's"
    for size, propagator, tau, seconds in CASES:
        old, new = map(speed, both(partial(ours, 1, size, propagator, tau, [1], seconds=seconds)))
        yield 2 * size, f"`{propagator}`", f"{new / old:.1f}", new >= old


def answers():
    """Six electrons, for long enough that sampling counts. The cost is error^2 x seconds."""
    yield "tau", "Release", "Now", "Cost, over the release's"
    for tau in 2, "inf":
        found = both(partial(command, *DOT, "--tau", tau, "--seconds", 35))
        old, new = (row["energy_error"] ** 2 * seconds for row, seconds in found)
        yield tau, *(printed(row) for row, _ in found), f"{new / old:.2f}", new <= old


def start():
    """From an empty cache."""

    def solve(tau):
        return command(*DOT, "--tau", tau, "--target-error", 0.14)[1]

    def derive():
        line, begun = [sys.executable, "-m", "fermibeads", "derive", "energy"], time.monotonic()
        subprocess.check_output([*line, "-n", "3"])
        return time.monotonic() - begun

    yield "Command", "Seconds", "Over the release's"
    for name, measure in {
        "Six electrons to 0.5% at tau 2": partial(solve, 2),
        "The same in the ground state": partial(solve, "inf"),
        "`derive energy -n 3`": lambda: min(derive() for _ in range(3)),
    }.items():
        old, new = both(measure)
        yield name, f"{new:.1f}", f"{new / old:.2f}", new <= old / 2


if __name__ == "__main__":
    main(__doc__, sweeps, answers, start)
