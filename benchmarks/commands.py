"""What the benchmarks share: timed commands, reference tables, and the files in results/."""

import argparse
import csv
import json
import os
import platform
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from math import nan
from pathlib import Path

from fermibeads import __version__
from fermibeads.model.rows import with_error

RESULTS = Path(__file__).with_name("results")


def table(name):
    with (Path(__file__).parents[1] / f"tests/reference/{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def rows_of(*words):
    """The rows that a fresh process with an empty cache prints, and its wall time."""
    line = [sys.executable, "-m", "fermibeads", *map(str, words), "--format", "json"]
    environment, start = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}, time.monotonic()
    rows = json.loads(subprocess.check_output(line, env=environment))
    seconds = time.monotonic() - start
    return [{k: nan if v is None else v for k, v in row.items()} for row in rows], seconds


def command(*words):
    (row,), seconds = rows_of(*words)
    return row, seconds


@contextmanager
def on_one_core():
    """Holds this process and its children to one core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    yield
    os.sched_setaffinity(0, cores)


def printed(row, name="energy"):
    return with_error(row[name], row[f"{name}_error"])


def origin():
    """The version, the commit and the processor of a measurement."""
    git = "git", "-C", Path(__file__).parent, "describe", "--always"
    commit = subprocess.run(git, capture_output=True, text=True, check=False).stdout.strip()
    cpu = path.read_text() if (path := Path("/proc/cpuinfo")).exists() else ""
    name = found[1] if (found := re.search(r"model name\s*: (.*)", cpu)) else platform.machine()
    widest = ", AVX-512" if "avx512f" in cpu else ", AVX2" if "avx2" in cpu else ""
    return __version__, commit, name + widest


def record(name, rows, keep=True):
    """Prints a table as Markdown, and returns how many of its rows miss their target.

    `rows` yields the head, and then rows that end in whether they meet their target. With `keep`,
    the finished table replaces results/NAME.csv.
    """
    head, measured, misses = next(rows), origin(), 0
    lines = [(*head, "Version", "Commit", "Processor")]
    print(f"\n| {' | '.join(head)} |\n{'|---' * len(head)}|")
    for *cells, met in rows:
        print(f"| {' | '.join(map(str, cells))} |{'' if met else ' MISSED'}", flush=True)
        lines.append((*cells, *measured))
        misses += not met
    if keep:
        with (RESULTS / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(lines)
    return misses


def main(about, *tables):
    """Records the tables that the command line names, each as SCRIPT-TABLE.csv, or else all."""
    known, script = {make.__name__: make for make in tables}, Path(sys.argv[0]).stem
    parser = argparse.ArgumentParser(
        description=about, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("tables", nargs="*", help=", ".join(known))
    chosen = parser.parse_args().tables or known
    sys.exit(sum(record(f"{script}-{name}", known[name]()) for name in chosen))
