"""Printing results on standard output, and their warnings on standard error."""

import csv
import json
import math
import re
import sys
from collections import Counter
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter, or_
from typing import TYPE_CHECKING, Annotated

from typer import Option

from fermibeads.cli.tables import print_table
from fermibeads.model.errors import one_of
from fermibeads.model.propagators import PROPAGATORS
from fermibeads.model.quantities import TOTALS, in_other_units
from fermibeads.model.rows import INPUTS, RESULTS, Row, Rows, columns_of, without
from fermibeads.model.units import Units
from fermibeads.support.terminal import say

if TYPE_CHECKING:
    from fermibeads.runs import Results

SPECTRA = "addition", "gap"
GROUND_STATES = [name for name, family in PROPAGATORS.items() if not family().is_thermal]
HEALTH = {"autocorrelation_time": ".1f", "effective_samples": ".0f", "r_hat": ".3f"}
SAMPLED = "variational", "statistical", "step_error", "population", "sweeps", "seed"
SAID = 3  # warnings for each size of an addition spectrum, over a range of fields


@dataclass
class Printer:
    """Prints results in the format of --format, and says their warnings."""

    form: Annotated[str, Option("--format", help="Print a table, csv or json.")] = "table"

    def __post_init__(self) -> None:
        self.form = one_of("format", self.form, ("table", "csv", "json"))

    def rows(self, rows: Rows, points: Rows, brief: Rows = ()) -> None:
        """Prints any rows. A table has the `brief` ones if given, and the `points` as its title."""
        if self.form == "table":
            print_table(brief or rows, points)
        else:
            (_csv if self.form == "csv" else _json)(rows)
        has_totals = any(name in row for row in (*rows, *points) for name in TOTALS)
        in_field = (Units.of(point) for point in points if has_totals and point.get("field"))
        for has_g in {units.material.g is not None for units in in_field if units.material}:
            lacks = "The energies leave out the Zeeman energy: give the material a g."
            say("The energies include the Zeeman energy." if has_g else lacks)

    def results(self, results: "Results", spectrum: str = "") -> None:
        """Prints the points, or the "addition" or "gap" spectrum that they make."""
        if spectrum in SPECTRA:
            return (self._addition if spectrum == "addition" else self._gap)(results)
        self.runs(results.rows())

    def runs(self, rows: Rows) -> None:
        """Prints the rows of `sample` and `solve`, and says what their errors leave out."""
        varied = [name for name in INPUTS if len({row.get(name) for row in rows}) > 1]
        self.rows(rows, rows, [_brief(row, varied) for row in rows])
        for name in sorted(set(map(_family, rows)) & set(GROUND_STATES)):
            say(f"A {name} propagator is for ground states: it has no thermodynamic energy.")
        if "matched" in map(_family, rows) and self.form != "table":
            say("With the matched propagator use the thermodynamic energy: the other lies high.")
        if any(map(_has_step_error, rows)):
            say("These errors leave out the step of the path integral: `solve` gives its limit.")
        for is_phase in {row["method"] == "fixed-phase" for row in rows if row.get("upper_bound")}:
            name, what = ("phase", "phase costs") if is_phase else ("node", "nodes cost")
            say(f"A fixed-{name} energy is an upper bound: its error leaves out what the {what}.")
        for row in rows:
            place = ", ".join(f"{name} = {row[name]}" for name in [*varied, "tau"] if name in row)
            for message in row["warnings"]:
                say(f"Warning at {place}: {message}")

    def _addition(self, results: "Results") -> None:
        """Prints the addition spectrum of these results. Of many warnings it says the commonest."""
        from fermibeads.runs.addition import spectrum_of

        # One search may cover a range of fields, so only the spectrum knows them all.
        dot, *_ = without(results.rows(), "up", "down")
        self.rows(spectrum := spectrum_of(results.values), [dot | row for row in spectrum])
        for n, group in groupby(spectrum, itemgetter("n")):
            each, noun = list(group), "points" if "tau" in spectrum[0] else "fields"
            counts = Counter(message for row in each for message in row["warnings"])
            for text, count in counts.most_common(SAID if each[1:] else None):
                share = f", at {count} of {len(each)} {noun}" if each[1:] else ""
                say(f"Warning at n = {n}{share}: {text}")
            if each[1:] and len(counts) > SAID:
                say(f"Warning at n = {n}: {len(counts) - SAID} more, which --format csv prints.")

    def _gap(self, results: "Results") -> None:
        """Prints the singlet-triplet gaps of these ground states."""
        from fermibeads.runs.gaps import gaps_of

        self.rows(gaps := gaps_of(results.values), results.rows())
        if any(row.get("upper_bound") for row in results.values):
            say("Each energy is an upper bound: the gap's error allows for the nodes or phases.")
        _say_warnings(gaps)

    def levels(self, rows: Rows, multiplets: bool) -> None:
        """Prints levels. The title of `multiplets` has the number of electrons, not each spin's."""
        from fermibeads.runs.gaps import places_of

        hidden = *INPUTS, "zeeman", "zeeman_mev", "length_nm", "field_tesla", "detuning"
        places = (in_other_units(place, Units.of(rows[0])) for place in places_of(rows))
        brief = list(map(or_, places, without(rows, *hidden)))
        electrons = {"electrons": rows[0]["up"] + rows[0]["down"]}
        dots = [dot | electrons for dot in without(rows, "up", "down")] if multiplets else rows
        self.rows(rows, dots, brief)
        _say_warnings(rows)


def _say_warnings(rows: Rows) -> None:
    for number, row in enumerate(rows, 1):
        for message in row["warnings"]:
            say(f"Warning in row {number}: {message}")


def _json(rows: Rows) -> None:
    strict = [{key: _known(value) for key, value in _printable(row).items()} for row in rows]
    print(json.dumps(strict, indent=2, allow_nan=False))


def _csv(rows: Rows) -> None:
    writer = csv.DictWriter(sys.stdout, columns_of(rows), lineterminator="\n")
    writer.writeheader()
    writer.writerows(
        {key: _csv_cell(value) for key, value in _printable(row).items()} for row in rows
    )


def _csv_cell(value: object) -> object:
    """A value for CSV. Text that a spreadsheet would run as a formula gets an apostrophe."""
    text = "; ".join(value) if isinstance(value, list) else _known(value)
    formula = isinstance(text, str) and re.match(r"(?![-+][\d.]+(e[-+]?\d+)?\Z)[-+=@\t\r]", text)
    return f"'{text}" if formula else text


def _printable(row: Row) -> Row:
    """The row with the text "inf" for zero temperature, since JSON has no infinite number."""
    return {**row, "tau": "inf"} if row.get("tau") == math.inf else row


def _known(value: object) -> object:
    """The value, or None in place of NaN and infinity."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _family(row: Row) -> str:
    """The name of a row's propagator, without the checksum of a tuned one."""
    return str(row.get("propagator", "")).partition("-")[0]


def _has_step_error(row: Row) -> bool:
    """Whether a row's energy could pass for that at a temperature, though it has a step error."""
    if "hamiltonian" not in row or "converged" in row or "exact_hamiltonian" in row:
        return False
    from fermibeads.runs.inputs import is_solvable

    is_exact = _family(row) == "exact" and is_solvable(row)
    return not is_exact and _family(row) not in GROUND_STATES


def _brief(row: Row, inputs: list[str]) -> Row:
    """The main columns of a run. With the matched propagator only one estimator is right."""
    main = "thermodynamic" if _family(row) == "matched" else "hamiltonian"
    shown = [name for name in RESULTS if main == "hamiltonian" or "hamiltonian" not in name]
    names = [*inputs, "tau", *shown, *(f"{name}_error" for name in shown)]
    brief = {name: row[name] for name in names if name in row}
    brief |= {name: round(row[name], 1) for name in brief if name.endswith("_sigmas")}
    for name, style in HEALTH.items() if "hamiltonian" in row else ():
        value = row.get(f"{main}_{name}")
        brief[name.replace("autocorrelation_time", "memory")] = value and float(f"{value:{style}}")
    brief |= {name: row.get(name) for name in ("sweeps", "seed", "warnings")}
    unused = SAMPLED if row.get("method") == "diagonalisation" else ("basis_error",)
    return {name: value for name, value in brief.items() if not name.startswith(unused)}
