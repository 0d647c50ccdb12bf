"""This checkout beside the last release. Needs git and an idle machine.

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

import numpy as np
from commands import command, main
from sampler import CASES, ours, speed

FIRST, RELEASE = "8b27670", "60beada"
DOT = "solve", "--up", 3, "--down", 3, "--interaction", "coulomb:strength=2"
SEEDS = 1, 2, 3
FOLDER = tempfile.TemporaryDirectory()


@cache
def installed(commit):
    source, site = Path(FOLDER.name, commit, "source"), Path(FOLDER.name, commit, "site")
    subprocess.check_call(["git", "clone", "-qn", Path(__file__).parents[1], source])
    subprocess.check_call(["git", "-C", source, "checkout", "-q", commit])
    pip = sys.executable, "-m", "pip", "install", "-qq", "--no-deps"
    subprocess.check_call([*pip, "--target", site, source])
    return str(site)


def released(commit, measure):
    with patch.dict(os.environ, PYTHONPATH=installed(commit)):
        return measure()


def both(measure):
    """What the release gives, and what this checkout does."""
    return released(RELEASE, measure), measure()


def sweeps():
    yield "Electrons", "Propagator", "Sweeps a second, over the release's", "Over the first's"
    for size, propagator, tau, seconds in CASES:
        measure = partial(ours, 1, size, propagator, tau, [1], seconds=seconds)
        first, old, new = map(speed, (released(FIRST, measure), *both(measure)))
        yield 2 * size, propagator, f"{new / old:.1f}", f"{new / first:.1f}", new >= old


def answers():
    """Six electrons, for long enough that sampling counts. The cost is error^2 x seconds."""

    def cost(tau, seed):
        row, seconds = command(*DOT, "--tau", tau, "--seconds", 30, "--seed", seed)
        return row["energy_error"] ** 2 * seconds

    yield "tau", "Cost, over the release's", "Seed by seed"
    for tau in 2, "inf":
        old, new = np.transpose([both(partial(cost, tau, seed)) for seed in SEEDS])
        each = ", ".join(f"{ratio:.2f}" for ratio in new / old)
        yield tau, f"{new.sum() / old.sum():.2f}", each, new.sum() <= old.sum()


def start():
    """From an empty cache, at the better of two tries."""

    def solve(tau):
        return command(*DOT, "--tau", tau, "--target-error", 0.14, "--seed", 1)[1]

    def derive():
        line, begun = [sys.executable, "-m", "fermibeads", "derive", "energy"], time.monotonic()
        subprocess.check_output([*line, "-n", "3"])
        return time.monotonic() - begun

    yield "Command", "Seconds", "Over the release's"
    for name, measure in {
        "Six electrons to 0.5% at tau 2": partial(solve, 2),
        "The same in the ground state": partial(solve, "inf"),
        "derive energy -n 3": lambda: min(derive() for _ in range(3)),
    }.items():
        old, new = np.min([both(measure), both(measure)], axis=0)
        yield name, f"{new:.1f}", f"{new / old:.2f}", new <= old / 2


if __name__ == "__main__":
    main(__doc__, sweeps, answers, start)
