"""The chains of a run as named arrays, and back.

Every sampler reads what was measured. The chains themselves serve only the sampler that made them,
and any other warms up new ones.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import singledispatch
from operator import attrgetter
from typing import Any

import numpy as np

from fermibeads.mc.analysis import KINDS, Histograms, Trace
from fermibeads.mc.chains.group import DeterminantMethod, Group
from fermibeads.mc.chains.plan import Plan
from fermibeads.mc.chains.run import AnyRun, Run
from fermibeads.mc.sweep import ROWS
from fermibeads.model import InputError

Arrays = dict[str, tuple[tuple[str, ...], np.ndarray]]  # name: (dimensions, values)

# Raise the revision when the paths, the strides or the control variates change their meaning.
SAMPLER = {"revision": 1, "rows": list(ROWS), "kinds": list(KINDS)}
TIMES = ("compile_seconds", "warmup_seconds", "sampling_seconds")
_FIELDS = {  # of a Group, with their dimensions
    "method.degree": (),
    "method.block": (),
    "strides": ("bead",),
    "x": ("bead", "axis", "particle", "chain"),
    "warmup_sweeps": (),
    "settled": (),
    "trace.sums": ("bin", "row", "chain"),
    "trace.products": ("row", "other_row"),
    "trace.sweeps": (),
    "histograms.width": (),
    "histograms.counts": ("kind", "radius", "chain"),
    "histograms.weight": ("chain",),
    "accepted": ("bead", "chain"),
    "non_finite": (),
    "errors": (),
    "ring_angle": (),
}


@singledispatch
def state_of(run: AnyRun) -> tuple[dict[str, Any], Arrays]:
    """What `run_of` needs beside the plan."""
    facts = {"sampler": SAMPLER, "finished": run.finished} | {t: getattr(run, t) for t in TIMES}
    arrays: Arrays = {}
    for name, dimensions in _FIELDS.items() if run.groups else ():
        if name == "x" and not run.is_warm:
            continue
        values = np.stack([attrgetter(name)(group) for group in run.groups])
        values = values.astype(np.int8) if values.dtype == bool else values  # netCDF has no bool
        arrays[_stored(name)] = ("group", *dimensions), values
    return facts, arrays


def run_of(plan: Plan, facts: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Run:
    """The run as it was stored."""
    if not arrays:
        return Run(plan)
    sampler = facts["sampler"]
    if not set(ROWS) <= set(sampler["rows"]) or sampler["kinds"] != SAMPLER["kinds"]:
        raise InputError("It records other quantities than this release: update fermibeads.")
    count, rows = len(arrays["trace_sweeps"]), arrays["trace_products"].shape[-1]
    order = [*map(sampler["rows"].index, ROWS), *range(len(sampler["rows"]), rows)]
    groups = tuple(_group(arrays, number, order, sampler == SAMPLER) for number in range(count))
    return Run(plan, groups, finished=facts["finished"], **{t: facts[t] for t in TIMES})


def _group(arrays: Mapping[str, np.ndarray], number: int, rows: list[int], ours: bool) -> Group:
    parts: dict[str, dict[str, Any]] = defaultdict(dict)
    for name in (name for name in _FIELDS if _stored(name) in arrays):
        holder, _, field = name.rpartition(".")
        value = arrays[_stored(name)][number]
        parts[holder][field] = value if value.ndim else value.item()
    parts[""]["x"] = parts[""].get("x") if ours else None
    return Group(
        number=number,
        method=DeterminantMethod(**parts["method"]),
        trace=Trace(**parts["trace"]).rearranged(rows),
        histograms=Histograms(**parts["histograms"]),
        **parts[""],
    )


def _stored(name: str) -> str:
    return name.replace("method.", "form.").replace(".", "_")
