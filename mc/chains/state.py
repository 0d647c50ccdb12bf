"""Groups of chains as named arrays, and back.

Every sampler reads what was measured. The chains themselves serve only the sampler that made them,
and any other warms up new ones.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from fermibeads.mc.analysis import KINDS, Histograms, Trace
from fermibeads.mc.chains.group import DeterminantMethod, Group
from fermibeads.mc.chains.job import Arrays
from fermibeads.mc.chains.populations import Populations
from fermibeads.mc.sweep import ROWS

# Raise the revision when the paths, the step sizes or the control variates change their meaning.
SAMPLER = {"revision": 1, "rows": list(ROWS), "kinds": list(KINDS)}
_FIELDS = {  # of a Group or of Populations, with their dimensions
    "method.degree": (),
    "method.block": (),
    "step_sizes": ("bead",),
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
    "log_weights": ("memory", "chain"),
    "reference": (),
}


def arrays_of(groups: Sequence[Group | Populations]) -> Arrays:
    """Each field that the groups have, along a first axis of groups."""
    arrays: Arrays = {}
    for name, dimensions in _FIELDS.items() if groups else ():
        if getattr(groups[0], name.partition(".")[0], None) is not None:
            values = np.stack([attrgetter(name)(group) for group in groups])
            values = values.astype(np.int8) if values.dtype == bool else values  # netCDF has none
            arrays[_stored(name)] = ("group", *dimensions), values
    return arrays


def fields_of(arrays: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    """The inverse: the fields of each group."""
    return [_fields(arrays, number) for number in range(len(arrays.get("trace_sweeps", ())))]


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
    """The name in a file."""
    renamed = {"step_sizes": "strides", "log_weights": "growth"}
    return renamed.get(name, name).replace("method.", "form.").replace(".", "_")
