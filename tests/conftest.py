import json
import os
import shlex
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import pytest

from fermibeads.cli import main

# Set before NumPy loads: idle BLAS threads spin, and would starve the tests on the other core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Workers, subprocesses and later runs share what they compile.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / "build/jax"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test marked `long_after(n)`, all cases but the first n are `long`."""
    seen = Counter()
    for item in items:
        if mark := item.get_closest_marker("long_after"):
            seen[item.function] += 1
            if seen[item.function] > mark.args[0]:
                item.add_marker("long")


@pytest.fixture
def cli(capsys):
    """Runs a command line in this process; `rows()` reads its JSON output."""

    def run(line):
        code = main(shlex.split(line))
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err, rows=lambda: json.loads(out))

    return run
