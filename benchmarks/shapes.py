"""The memory of a study in which every point compiles anew. Needs Linux; exits 1 past 3 GB."""

import argparse
import resource
import tempfile
import time
import warnings
from pathlib import Path

import fermibeads as fb

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--shapes", type=int, default=200, help="a multiple of 10")
shapes = parser.parse_args().shapes
warnings.simplefilter("ignore", fb.mc.SamplingWarning)  # the runs are short
systems = [fb.System(n, dim=dim) for n in range(2, 7) for dim in (2, 3)]
grid = fb.Grid(
    systems, 2, steps=range(3, 3 + shapes // 10), seed=1, chains=32, warmup=16, sweeps=32
)
start = time.monotonic()
with tempfile.TemporaryDirectory() as folder:
    finished = sum(result.finished for result in fb.study(grid, folder))
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
maps = len(Path("/proc/self/maps").read_text().splitlines())
print(
    f"{finished} of {shapes} points in {time.monotonic() - start:.0f} s: {peak:.2f} GB, {maps} maps"
)
raise SystemExit(finished < shapes or peak > 3)
