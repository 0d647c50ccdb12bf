"""This checkout beside the last release, on one core from an empty cache.

It needs git and an idle machine.

python benchmarks/release.py           both tables
python benchmarks/release.py start     only this
"""

import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
from commands import command, main, on_one_core, printed

RELEASE = "e945b27"
FOLDER = tempfile.TemporaryDirectory()


@cache
def installed():
    source, site = Path(FOLDER.name, "source"), Path(FOLDER.name, "site")
    subprocess.check_call(["git", "clone", "-qn", Path(__file__).parents[1], source])
    subprocess.check_call(["git", "-C", source, "checkout", "-q", RELEASE])
    pip = sys.executable, "-m", "pip", "install", "-qq", "--no-deps"
    subprocess.check_call([*pip, "--target", site, source])
    return str(site)


def both(size, strength, tau, target):
    """The row and the seconds of the release, and of this checkout, for `size` of each spin."""
    words = "solve", "--up", size, "--down", size, "--interaction", f"coulomb:strength={strength}"
    words += "--tau", tau, "--target-error", target, "--seed", 1
    with patch.dict(os.environ, PYTHONPATH=installed()):
        old = command(*words)
    return old, command(*words)


def start():
    """A first energy of six electrons to 0.5%, at the best of three tries."""
    yield "tau", "The release's seconds", "Our seconds", "Over the release's"
    for tau in 2, "inf":
        old, new = np.min([[s for _, s in both(3, 2, tau, 0.14)] for _ in range(3)], axis=0)
        yield tau, f"{old:.1f}", f"{new:.1f}", f"{new / old:.2f}", new <= 0.6 * old


def large():
    """56 electrons to an error of 0.01. Only backflow takes them below 879.28."""
    yield "The release's energy", "Ours", "The release's seconds", "Our seconds", "Ratio"
    (theirs, old), (ours, new) = both(28, 1, "inf", 0.01)
    met = ours["energy"] < 879.28 and ours["energy_error"] <= 0.01 and old >= 3 * new
    yield printed(theirs), printed(ours), round(old), round(new), f"{old / new:.1f}", met


if __name__ == "__main__":
    with on_one_core():
        main(__doc__, start, large)
