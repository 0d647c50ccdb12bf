"""All that is known of the run files of earlier releases. Only the reader of files uses it.

The points of format versions 1 to 4 are brought to the present form, and those that their release
may have got wrong are marked. So are the chains of a sampler that has changed since.
"""

import json
import re
from collections.abc import Collection, Sequence
from enum import Enum
from math import inf, isclose, isfinite

import numpy as np

from fermibeads import mc
from fermibeads.mc import Job, Run, Stored, ThermalSolution
from fermibeads.methods.diagonalising import scan_of
from fermibeads.methods.ranking import Ranking, fine_fields
from fermibeads.methods.search import SURE, Search
from fermibeads.model import Coulomb, InputError
from fermibeads.model.parsing import parse_interaction
from fermibeads.model.quantities import TOTALS
from fermibeads.model.rows import Row, allowance
from fermibeads.model.units import Units
from fermibeads.numeric.diagonalisation.basis import Sector
from fermibeads.numeric.diagonalisation.first_order import rescaled
from fermibeads.numeric.diagonalisation.spectrum import Scan, State
from fermibeads.runs.inputs import ANY, Inputs, interaction_of, system_of
from fermibeads.symbolic.shells import fill

DRIFT = 0.25  # The log of the scaled correlation energy may move by this times the strength's log.
PRECISE = 2e-4  # Below this relative error, the step error of unlike spins was not covered.
WEAK = 0.15  # Below this strength, the tuning of an open shell could stay in the wrong filling.
_DISPLAYED = re.compile(
    r"(?!trap_).*_(hartree|mev|tesla)(_error)?|zeeman|temperature_kelvin|length_nm"
)
_RENAMED = {
    "strides": "step_sizes",
    "growth": "log_weights",
    "form_degree": "method_degree",
    "form_block": "method_block",
}
_MORE, _ANEW = "resume with more seconds.", "compute it anew."


class Outdated(Enum):
    """A fault that a result from before 0.3.0 may have. The value ends a warning about it."""

    DENSITY = f"its density may be further off than its errors say: {_MORE}"
    NARROW = f"its densities and pair distributions may be too narrow at strong coupling: {_MORE}"
    UNLIKE = f"the energy of unlike spins may be further off than so small an error says: {_MORE}"
    FEATURE = f"its error leaves out any narrow feature of the pair potential: {_MORE}"
    INTEGRAL = f"its thermodynamic functions may be further off than their errors say: {_MORE}"
    OPEN_SHELL = f"the ground state of a weakly coupled open shell may lie too high: {_ANEW}"
    TABLE = f"its error leaves out the table's spacing and any false well at a step: {_ANEW}"
    SCAN = (
        "the search of its addition spectrum may have missed lower states: compute it anew, or "
        "extend it with resume."
    )

    def __str__(self) -> str:
        return f"A release before 0.3.0 stored it, and {self.value}"


LASTING = Outdated.OPEN_SHELL, Outdated.TABLE  # Resuming mends all faults but these.


def faults_of(inputs: Inputs, row: Row, arrays: Collection[str]) -> list[Outdated]:
    """The faults that an old point may have.

    Two releases call themselves 0.2.0. Only the later one names the `method` among the inputs.
    """
    is_sampled = row.get("method", "exact") not in ("exact", "none")  # by solve, with a result
    is_thermal, is_first = is_sampled and inputs["tau"] < inf, "method" not in inputs
    has_density = is_thermal and any(name.endswith("_edges") for name in arrays)
    is_precise = is_thermal and row["energy_error"] < PRECISE * abs(row["energy"])
    # A pair potential is finite at contact if its first two recorded values nearly agree.
    own, is_pair = inputs["potential"], inputs["up"] + inputs["down"] <= 2
    has_range = own and not is_pair and isclose(own[0], own[1], rel_tol=0.005)
    faults = {
        Outdated.DENSITY: is_first and has_density,
        Outdated.NARROW: not is_first and has_density,
        Outdated.UNLIKE: is_first and is_precise and inputs["up"] and inputs["down"],
        Outdated.FEATURE: is_thermal and own and (is_first or has_range),
        Outdated.INTEGRAL: is_thermal and own and "heat_capacity" in row,
        Outdated.OPEN_SHELL: is_first and inputs["tau"] == inf and _is_weak_and_open(inputs),
        Outdated.TABLE: "table" in inputs,
        Outdated.SCAN: "scan" in inputs,
    }
    return [fault for fault, applies in faults.items() if applies]


def _is_weak_and_open(inputs: Inputs) -> bool:
    """Whether a dot has an open shell and a weak Coulomb force."""
    force = parse_interaction(inputs["interaction"])
    sizes = [n for n in (inputs["up"], inputs["down"]) if n]
    is_weak = isinstance(force, Coulomb) and force.coupling(2) < WEAK
    return is_weak and not all(fill(n, inputs["dim"]).is_closed for n in sizes)


# The inputs and the results


def points(stored: Sequence[Stored]) -> tuple[Stored, ...]:
    """The facts of the points of an old file, in their present form."""
    found = tuple(map(_point, stored))
    for point in (point for point in found if "scan" in point["inputs"]):
        point["values"]["scan"] = _ranking(point["inputs"], [other["values"] for other in found])
    return found


def _point(facts: Stored) -> Stored:
    """The facts of an old point, which stored its row as displayed and may not name its method."""
    inputs, row = facts["inputs"], facts["row"]
    values = {name: x for name, x in row.items() if not _DISPLAYED.fullmatch(name)}
    values["interaction"] = interaction_of(inputs)
    if "zeeman" in row:  # It was added with the sign of the field, so it is taken off as it stands.
        values |= {k: row[k] - row["zeeman"] for k in (*TOTALS, "potential") if k in row}
        slope = float(Units.of(row).zeeman(row["up"], row["down"]) or 0)
        values |= {"magnetisation": row["magnetisation"] + slope} if "magnetisation" in row else {}
    return facts | {
        "inputs": {"method": "sample" if inputs["steps"] else "solve"} | inputs,
        "values": values,
        "outdated": [fault.name for fault in faults_of(inputs, row, facts["arrays"])],
    }


def searches(stored: Sequence[Inputs]) -> list[Inputs]:
    """The inputs of the searches that take over from an old addition spectrum over fields.

    Such a spectrum had a point for each state, and the first of each size listed the fields.
    """
    found = []
    for inputs in (inputs for inputs in stored if "scan" in inputs):
        fields, n = json.loads(inputs["scan"])[0], inputs["up"] + inputs["down"]
        kept = {k: v for k, v in inputs.items() if k not in ("scan", "angular_momentum")}
        dot = {"up": n - n // 2, "down": n // 2, "exact_field": repr(min(fields, key=abs))}
        found.append(kept | dot | {"spin": ANY, "extra_spins": 0, "fields": fields})
    return found


def _ranking(inputs: Inputs, rows: Sequence[Row]) -> str:
    """The encoded ranking of the states of an old spectrum, each solved at up to three fields."""
    (fields, levels, _), system = json.loads(inputs["scan"]), system_of(inputs)
    assert isinstance(system.interaction, Coulomb)
    scan, states = scan_of(system, fine_fields(fields), True), []
    for up, down, turning, free, coulomb, _ in levels:
        state = up, down, turning
        own = [r for r in rows if (r["up"], r["down"], r.get("angular_momentum")) == state]
        own = sorted((r for r in own if isfinite(r["energy"])), key=lambda r: r.get("field", 0))
        if own:
            first_order = float(system.interaction.coupling(2) * coulomb)
            values = _at_nodes(scan, own, turning, free, first_order)
            states.append(State(Sector(up - down, turning), 0, values))
    return Ranking(scan, states, [True] * len(states), bool(states), True).encoded(fields)


def _at_nodes(scan: Scan, rows: list[Row], turning: int, free: float, coulomb: float) -> np.ndarray:
    """The values of a `State` at the nodes of a scan, from its rows at other fields.

    With F its energy with no force and F + I its bound in first order, E0 = F + I - z I^2 / F,
    where z changes slowly with the strength. Here z is interpolated in the log of the strength.
    """
    field = np.array([row.get("field", 0) for row in rows])
    w, at_nodes = (np.hypot(scan.omega, np.array(x) / 2) for x in (field, scan.nodes))
    bound, later = (rescaled(free, coulomb / x**0.5)[0] for x in (w, at_nodes))
    energies = np.array([row["energy"] for row in rows]) + field * turning / 2
    z = (bound - energies / w) / ((bound - free) ** 2 + 1e-300)
    gain = at_nodes * np.interp(np.log(at_nodes), np.log(w), z) * (later - free) ** 2
    away = abs(np.log(at_nodes[:, None] / w)).min(axis=1) / 2
    error = np.hypot(max(row["energy_error"] for row in rows), DRIFT * away * gain)
    nodes = max(map(allowance, rows)) + 0 * error
    return np.array([at_nodes * later - gain, error, SURE * error + nodes, nodes])


# The states


def state(job: Job, warnings: Sequence[str], old: Stored) -> Stored:
    """The state of an old point in its present form. `job` is that point before any work.

    An old state was flat: the names of the arrays of each run ended in the number of that run.
    """
    if isinstance(job, Run):
        return _paths(old, job.plan.action.is_bounded)
    if isinstance(job, Search):
        return _search(job, warnings, old)
    # A release kept runs whose steps do not resolve a narrow force, and these are dropped,
    # together with the energies at other tau.
    counts = job.bead_counts if isinstance(job, ThermalSolution) and old["runs"] else ()
    runs = [_paths(run, True) | {"steps": k} for k, run in _runs(old).items() if k in counts]
    nodes = old.get("nodes", []) if len(runs) == len(old["runs"]) else []
    return old | _times(old) | {"runs": runs, "nodes": nodes}


def _runs(old: Stored) -> dict[int, Stored]:
    """The facts and the arrays of each run of an old state, by the number of the run."""
    runs = {}
    for number, facts in old["runs"].items():
        end = f"_{number}"
        arrays = {k.removesuffix(end): x for k, x in old.items() if k.endswith(end)}
        runs[int(number)] = facts | arrays
    return runs


def _chains(old: Stored) -> Stored:
    """The state of old chains, with the arrays of their groups under the present names."""
    arrays = {_RENAMED.get(k, k): x for k, x in old.items() if isinstance(x, np.ndarray)}
    return old | {"groups": arrays}


def _paths(old: Stored, is_matched: bool) -> Stored:
    """The state of an old run of paths. A matched one loses its counts, which were too narrow."""
    groups = (run := _chains(old))["groups"]
    for name in groups.keys() - {"histograms_width"} if is_matched else ():
        groups[name] = groups[name] * 0 if name.startswith("histograms_") else groups[name]
    return run


def _walk(old: Stored) -> Stored:
    """The state of an old walk. It did not measure the present gains, whose rows are NaN."""
    kept = 4  # the weights and the weighted energies in the two windows of a whole population
    groups, more = (run := _chains(old))["groups"], (0, mc.WALK_ROWS - kept)
    sums, products = groups["trace_sums"][:, :, :kept], groups["trace_products"][:, :kept, :kept]
    groups["trace_sums"] = np.pad(sums, [(0, 0), (0, 0), more, (0, 0)], constant_values=np.nan)
    groups["trace_products"] = np.pad(products, [(0, 0), more, more], constant_values=np.nan)
    groups.pop("recent", None)
    return run


def _search(job: Search, warnings: Sequence[str], old: Stored) -> Stored:
    """The state of an old ground state: one diffusion, or one for each sector of the least spin."""
    if "outer" in old:
        solutions, is_whole = {job.plan.angular_momentum or 0: old}, True
    elif solutions := _runs(old):
        # Only the text of its warnings tells whether an old search had seen all rivals.
        is_short = any("may be lowest" in text or "may be lower" in text for text in warnings)
        is_whole = old["finished"] and not is_short
    else:
        return job.state()
    runs = []
    for label, part in solutions.items():
        walks = [_walk(run) for _, run in sorted(_runs(part).items())]
        tuned = {"tuning": part if "outer" in part else None, "runs": walks}
        runs.append([(job.scope.spins[0], label), 0, part | tuned | _times(part)])
    rivals = [sector for sector, *_ in runs] if is_whole else None
    return old | _times(old) | {"in_first_order": True, "rivals": rivals, "found": [], "runs": runs}


def _times(old: Stored) -> Stored:
    """The times of an old solution. The first release kept only those of its runs for compiling."""
    compiling = sum(run["compile_seconds"] for run in old["runs"].values())
    return {
        "sampling_seconds": old["seconds"],
        "compile_seconds": old.get("compile_seconds", compiling),
    }


def restored(job: Job, stored: Stored) -> Job:
    """The job in a stored state, with its paths adapted if another sampler made them."""
    job = job.restored(stored)
    if isinstance(job, Run):
        _adapt(job, stored["sampler"])
    elif isinstance(job, ThermalSolution):
        for run, its_state in zip(job.runs, stored["runs"], strict=True):
            _adapt(run, its_state["sampler"])
    return job


def _adapt(run: Run, sampler: Stored) -> None:
    """Gives a run the present rows of a trace, and drops its paths if their meaning has changed."""
    if sampler == mc.SAMPLER:
        return
    if run.groups and sampler["kinds"] != mc.SAMPLER["kinds"]:
        raise InputError("It records other quantities than this release: update fermibeads.")
    rows = list(map({name: i for i, name in enumerate(sampler["rows"])}.get, mc.SAMPLER["rows"]))
    for group in run.groups:
        controls = range(len(sampler["rows"]), len(group.trace.products))
        group.x = group.x if sampler["revision"] == mc.SAMPLER["revision"] else np.empty(0)
        group.trace = group.trace.rearranged([*rows, *controls])
        group.trace.sums[:, [i for i, row in enumerate(rows) if row is None]] = np.nan
