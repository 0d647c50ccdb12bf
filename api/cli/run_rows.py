"""Printing the rows of Monte Carlo runs."""

from collections.abc import Callable, Sequence
from typing import Any

from fermibeads.cli.output import Rows, printer, say
from fermibeads.model.errors import one_of
from fermibeads.model.propagators import PROPAGATORS

INPUTS = ("up", "down", "dim", "interaction", "propagator", "steps")
RESULTS = (
    "hamiltonian",
    "exact_hamiltonian",
    "thermodynamic",
    "exact_thermodynamic",
    "unit",
    "hamiltonian_hartree",
    "thermodynamic_hartree",
    "sign",
    "converged",
)
HEALTH = {"autocorrelation_time": ".1f", "effective_samples": ".0f", "r_hat": ".3f"}


def run_printer(form: str, always: Sequence[str] = ()) -> Callable[[Rows], None]:
    """Like `printer`, but warnings are also said aloud, and a table has only the main columns."""
    show, is_table = printer(form), one_of("format", form, ("table", "csv", "json")) == "table"

    def show_runs(rows: Rows) -> None:
        varied = [name for name in INPUTS if len({row[name] for row in rows}) > 1]
        show([_brief(dict(row), varied or list(always)) for row in rows] if is_table else rows)
        for name in {row["propagator"].partition("-")[0] for row in rows} & set(PROPAGATORS):
            if not PROPAGATORS[name]().is_thermal:
                say(f"A {name} propagator is for ground states: it has no thermodynamic energy.")
        for row in rows:
            place = ", ".join(f"{name} = {row[name]}" for name in [*varied, "tau"])
            for message in row["warnings"]:
                say(f"Warning at {place}: {message}")

    return show_runs


def _brief(row: dict[str, Any], inputs: list[str]) -> dict[str, Any]:
    names = [*inputs, "tau", *RESULTS, *(f"{name}_error" for name in RESULTS)]
    brief = {name: row[name] for name in names if name in row}
    for name, style in HEALTH.items():
        value = row.get(f"hamiltonian_{name}")
        brief[name.replace("autocorrelation_time", "memory")] = value and float(f"{value:{style}}")
    return brief | {name: row.get(name) for name in ("sweeps", "seed", "warnings")}
