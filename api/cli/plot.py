"""The command plot."""

import inspect
from functools import partial
from math import inf
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from fermibeads.cli import options as o
from fermibeads.cli.command import command
from fermibeads.cli.pictures import picture_kept, save_picture
from fermibeads.cli.stored import Only, Sources, chosen
from fermibeads.model import InputError
from fermibeads.model.errors import one_of
from fermibeads.support.messages import say

KINDS = (
    "energy",
    "temperature",
    "steps",
    "addition",
    "gap",
    "sign",
    "density",
    "density-map",
    "pair-distribution",
    "traces",
)


@command("plot run.nc --kind density --output density.pdf")
def plot(
    context: typer.Context,
    sources: Sources,
    output: Annotated[Path, Option(help="Write the picture to this .png, .pdf or .svg file.")],
    kind: Annotated[
        str | None, Option(help=f"Choose {', '.join(KINDS)}. The default suits the files.")
    ] = None,
    only: Only = None,
    estimator: Annotated[
        str | None,
        Option(help="Choose hamiltonian or thermodynamic, for energy both, or for traces sign."),
    ] = None,
    unit: Annotated[str | None, Option(help="Draw energies in trap units, hartree or meV.")] = None,
    log: Annotated[bool, Option("--log", help="Draw the sign on a logarithmic axis.")] = False,
    overwrite: o.Overwrite = False,
) -> None:
    """Draw stored runs or studies."""
    kind = None if kind is None else one_of("kind", kind, KINDS)
    context.with_resource(picture_kept("--output", output, overwrite))
    from fermibeads import plot as pictures
    from fermibeads.runs.addition import spectrum_of
    from fermibeads.runs.inputs import is_solved

    results = chosen(sources, only)
    if kind is None and not all(is_solved(result.inputs) for result in results):
        kind = "energy"
    elif kind is None:
        sizes = {result.inputs["up"] + result.inputs["down"] for result in results}
        is_scan = any({n - 1, n + 1} <= {0, *sizes} for n in sizes)
        is_scan |= any("scan" in result.inputs for result in results)
        is_cold = all(result.inputs["tau"] == inf for result in results)
        is_pair = sizes == {2} and len({result.inputs["down"] for result in results}) > 1
        kind = (
            "addition"
            if is_scan and is_cold
            else "gap"
            if is_pair and is_cold and len(results) > 2
            else "temperature"
        )
    draw = getattr(pictures, kind.replace("-", "_"))
    given = {"estimator": estimator, "unit": unit, "log": log or None}
    options = {name: value for name, value in given.items() if value is not None}
    if unused := [name for name in options if name not in inspect.signature(draw).parameters]:
        raise InputError(f"--{unused[0]} does not apply to --kind {kind}: leave it out.")
    save_picture(partial(draw, results), output, overwrite, **options)
    rows, noun, command = results.rows(), "points", "show"
    if kind == "addition":
        rows, noun, command = spectrum_of(rows), "rows", "show --addition"
    if doubtful := sum(bool(row["warnings"]) for row in rows):
        say(f"{doubtful} of {len(rows)} {noun} have warnings, which `{command}` prints.")
