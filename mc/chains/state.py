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
from fermibeads.mc.chains.populations import Populations, WalkPlan
from fermibeads.mc.chains.run import AnyRun, Run
from fermibeads.mc.chains.walk import Walk
from fermibeads.mc.sweep import ROWS
from fermibeads.model import InputError

Arrays = dict[str, tuple[tuple[str, ...], np.ndarray]]  # name: (dimensions, values)

# Raise the revision when the paths, the strides or the control variates change their meaning.
SAMPLER = {"revision": 1, "rows": list(ROWS), "kinds": list(KINDS)}
TIMES = ("compile_seconds", "warmup_seconds", "sampling_seconds")
_FIELDS = {  # of a Group or of Populations, with their dimensions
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
    "growth": ("memory", "chain"),
    "reference": (),
}


@singledispatch
def state_of(run: AnyRun) -> tuple[dict[str, Any], Arrays]:
    """What `run_of` needs beside the plan."""
    facts = {"sampler": SAMPLER, "finished": run.finished} | {t: getattr(run, t) for t in TIMES}
    arrays: Arrays = {}
    for name, dimensions in _FIELDS.items() if run.groups else ():
        if not hasattr(run.groups[0], name.partition(".")[0]) or (name == "x" and not run.is_warm):
            continue
        values = np.stack([attrgetter(name)(group) for group in run.groups])
        values = values.astype(np.int8) if values.dtype == bool else values  # netCDF has no bool
        arrays[_stored(name)] = ("group", *dimensions), values
    return facts, arrays


def run_of(
    plan: Plan | WalkPlan, facts: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> AnyRun:
    """The Run or the Walk as it was stored."""
    sampler, times = facts["sampler"], {name: facts[name] for name in TIMES}
    stored = [_fields(arrays, number) for number in range(len(arrays.get("trace_sweeps", ())))]
    if isinstance(plan, WalkPlan):
        return Walk(plan, tuple(Populations(**fields) for fields in stored), **times)
    if not stored:
        return Run(plan)
    if not set(ROWS) <= set(sampler["rows"]) or sampler["kinds"] != SAMPLER["kinds"]:
        raise InputError("It records other quantities than this release: update fermibeads.")
    rows = range(len(sampler["rows"]), arrays["trace_products"].shape[-1])
    for fields in stored:
        fields["trace"] = fields["trace"].rearranged([*map(sampler["rows"].index, ROWS), *rows])
        fields["x"] = fields.get("x") if sampler == SAMPLER else None
    groups = tuple(Group(**fields) for fields in stored)
    return Run(plan, groups, finished=facts["finished"], **times)


def _fields(arrays: Mapping[str, np.ndarray], number: int) -> dict[str, Any]:
    """Those of one group."""
    parts: dict[str, dict[str, Any]] = defaultdict(dict)
    for name in (name for name in _FIELDS if _stored(name) in arrays):
        holder, _, field = name.rpartition(".")
        value = arrays[_stored(name)][number]
        parts[holder][field] = value if value.ndim else value.item()
    kinds: dict[str, Any] = {"method": DeterminantMethod, "trace": Trace, "histograms": Histograms}
    own = parts.pop("") | {"number": number}
    return own | {holder: kinds[holder](**fields) for holder, fields in parts.items()}


def _stored(name: str) -> str:
    return name.replace("method.", "form.").replace(".", "_")
