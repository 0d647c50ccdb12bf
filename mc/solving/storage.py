"""How far `solve` has come, as named arrays, and back."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from fermibeads.mc.chains import Arrays, run_of, state_of
from fermibeads.mc.solving.goal import Goal
from fermibeads.mc.solving.ground import GroundState
from fermibeads.mc.solving.solution import Solution
from fermibeads.mc.tuning import Tuning
from fermibeads.mc.weight import Trial
from fermibeads.model import Dressing

_TRIAL = {"backflow": ("number",), "amplitudes": ("product",), "orbitals": ("state", "orbital")}
_TUNING = {"x": ("group", "axis", "particle", "walker"), "energies": ("round", "mean_or_error")}


def unsolved(goal: Goal) -> Solution:
    """Before any work is done."""
    return GroundState(goal) if goal.is_ground else Solution(goal)


@state_of.register
def _state_of(solution: Solution) -> tuple[dict[str, Any], Arrays]:
    facts: dict[str, Any] = {"seconds": solution.sampling_seconds, "finished": solution.finished}
    facts["runs"], arrays = {}, {}
    for run in solution.runs:
        steps = run.plan.steps
        facts["runs"][steps], own = state_of(run)
        for name, (axes, values) in own.items():
            arrays[f"{name}_{steps}"] = tuple(f"{axis}_{steps}" for axis in axes), values
    if isinstance(solution, GroundState) and (tuning := solution.tuning):
        facts |= {"outer": asdict(tuning.trial.outer), "step": tuning.step}
        facts["compile_seconds"] = solution.compile_seconds
        for holder, names in (tuning.trial, _TRIAL), (tuning, _TUNING):
            arrays |= {name: (axes, getattr(holder, name)) for name, axes in names.items()}
    return facts, arrays


def solution_of(goal: Goal, facts: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Solution:
    """The solution as it was stored."""
    runs, tuning = [], None
    if "outer" in facts:
        trial = Trial(Dressing(**facts["outer"]), **{name: arrays[name] for name in _TRIAL})
        tuning = Tuning(trial, step=facts["step"], **{name: arrays[name] for name in _TUNING})
    for steps, own in facts["runs"].items():
        end = f"_{steps}"
        parts = {name.removesuffix(end): x for name, x in arrays.items() if name.endswith(end)}
        groups = len(parts["trace_sweeps"])
        plan = goal.walk(tuning, int(steps)) if tuning else goal.plan(int(steps), groups)
        runs.append(run_of(plan, own, parts))
    compiling = facts.get("compile_seconds", sum((run.compile_seconds for run in runs), 0.0))
    fields = goal, tuple(runs), compiling, facts["seconds"], facts["finished"]
    return GroundState(*fields, tuning) if goal.is_ground else Solution(*fields)
