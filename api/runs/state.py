"""The chains of a run as named arrays, and back. State that does not fit the sampler is refused."""

from collections.abc import Mapping
from operator import attrgetter
from typing import Any

import jax
import numpy as np

from fermibeads.mc import Run, distributions, trace
from fermibeads.mc.action import Shape
from fermibeads.mc.arrays import float64
from fermibeads.mc.estimators import ROWS, measure
from fermibeads.mc.group import Form, Group
from fermibeads.mc.paths import paths_at
from fermibeads.mc.plan import Plan
from fermibeads.model import InputError

Arrays = dict[str, tuple[tuple[str, ...], np.ndarray]]  # name: (dimensions, values)

# Raise the revision when stored state changes its meaning but keeps its names and shapes.
SAMPLER = {"revision": 1, "rows": list(ROWS), "kinds": list(distributions.KINDS)}
TIMES = ("compile_seconds", "warmup_seconds", "sampling_seconds")
_FIELDS = {  # of a Group, with their dimensions
    "form.degree": (),
    "form.block": (),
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
}
_rows: dict[Shape, int] = {}


def state_of(run: Run) -> tuple[dict[str, Any], Arrays]:
    """What `run_of` needs beside the plan."""
    facts = {"sampler": SAMPLER, "finished": run.finished} | {t: getattr(run, t) for t in TIMES}
    arrays: Arrays = {}
    for name, dimensions in _FIELDS.items() if run.groups else ():
        values = np.stack([attrgetter(name)(group) for group in run.groups])
        values = values.astype(np.int8) if values.dtype == bool else values  # netCDF has no bool
        arrays[_stored(name)] = ("group", *dimensions), values
    return facts, arrays


def run_of(plan: Plan, facts: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Run:
    """The run as it was stored."""
    if not arrays:
        return Run(plan)
    if misfit := _misfit(plan, facts, arrays):
        raise InputError(
            f"Its chains do not fit this release's sampler ({misfit}): `show` and `plot` still "
            "work, but only the release that wrote it can continue it."
        )
    groups = tuple(_group(arrays, number) for number in range(plan.groups))
    return Run(plan, groups, finished=facts["finished"], **{t: facts[t] for t in TIMES})


def _group(arrays: Mapping[str, np.ndarray], number: int) -> Group:
    def get(name: str) -> Any:
        value = arrays[_stored(name)][number]
        return value if value.ndim else value.item()

    return Group(
        number=number,
        form=Form(get("form.degree"), get("form.block")),
        strides=get("strides"),
        x=get("x"),
        warmup_sweeps=get("warmup_sweeps"),
        settled=bool(get("settled")),
        trace=trace.Trace(get("trace.sums"), get("trace.products"), get("trace.sweeps")),
        histograms=distributions.Histograms(
            get("histograms.width"), get("histograms.counts"), get("histograms.weight")
        ),
        accepted=get("accepted"),
        non_finite=get("non_finite"),
        errors=get("errors"),
    )


def _misfit(plan: Plan, facts: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> str | None:
    """How the state differs from what the present sampler would have made."""
    if facts["sampler"] != SAMPLER or set(arrays) != set(map(_stored, _FIELDS)):
        return "it records other quantities"
    shape, rows = plan.action.shape, _count_rows(plan)
    sizes = {"bead": shape.beads, "axis": shape.dim, "particle": shape.n, "chain": plan.group_size}
    sizes |= {"bin": trace.BINS, "row": rows, "other_row": rows}
    sizes |= {"kind": len(distributions.KINDS), "radius": distributions.BINS}
    for name, dimensions in _FIELDS.items():
        found, wanted = arrays[_stored(name)].shape, (plan.groups, *map(sizes.get, dimensions))
        if found != wanted:
            return f"{_stored(name)} has the shape {found}, not {wanted}"
    return None


def _count_rows(plan: Plan) -> int:
    """The length of one measurement, found without compiling it."""
    shape = plan.action.shape
    if shape not in _rows:
        with float64():
            x = jax.ShapeDtypeStruct((shape.beads, shape.dim, shape.n, plan.group_size), np.float64)
            values = jax.eval_shape(lambda a, x: measure(a, paths_at(a, x)), plan.action, x)
        _rows[shape] = values.shape[0]
    return _rows[shape]


def _stored(name: str) -> str:
    return name.replace(".", "_")
