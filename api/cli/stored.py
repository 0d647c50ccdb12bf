"""The commands for stored runs: study, show, resume and plot."""

import inspect
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from fermibeads.cli import options as o
from fermibeads.cli.command import command
from fermibeads.cli.output import SPECTRA, Printer
from fermibeads.cli.pictures import draw_spectrum, is_our_picture, picture_kept, save_picture
from fermibeads.cli.stopping import finish, stoppable
from fermibeads.model import InputError
from fermibeads.model.errors import one_of, shown
from fermibeads.support.terminal import say

if TYPE_CHECKING:
    from fermibeads.runs import Results

Sources = Annotated[
    list[Path], Argument(metavar="FILE...", help="Name run files, study files or folders of runs.")
]
Only = Annotated[
    list[str] | None,
    Option(help="Choose points, as in tau=4 or propagator=pa. It may be repeated."),
]


@command("study examples/first-study.toml")
def study(
    file: Annotated[Path, Argument(metavar="FILE.toml", help="Name a study file.")],
    *,
    output: Annotated[
        Path | None, Option(help="Keep the runs in this folder, not in FILE.runs.")
    ] = None,
    checkpoint_every: o.CheckpointEvery = None,
    scheduler: o.Scheduler = None,
    printer: Printer,
) -> None:
    """Sample or solve a grid of points.

    Run it again to continue. It exits 1 if a point fails.
    """
    with stoppable(checkpoint_every, scheduler) as control:
        from fermibeads.runs.verbs import controlled_study

        results = controlled_study(file, output, control)
        printer.runs(results.rows())
        _say_outdated(results)
        if control.stopped():
            done = sum(result.finished for result in results)
            say(f"Stopped with {done} of {len(results)} points finished: run again to continue.")
    if failed := sum(result.failure is not None for result in results):
        say(f"FAILED: {failed} of {len(results)} points; their warnings say why.")
        raise typer.Exit(1)


@command("show run.nc --format csv")
def show(
    sources: Sources,
    *,
    only: Only = None,
    addition: Annotated[
        bool, Option("--addition", help="Print the addition spectrum of these ground states.")
    ] = False,
    gap: Annotated[
        bool, Option("--gap", help="Print the singlet-triplet gaps of these states.")
    ] = False,
    printer: Printer,
) -> None:
    """Print the stored rows of runs or studies, finished or under way."""
    if addition and gap:
        raise InputError("Give either --addition or --gap.")
    results = chosen(sources, only)
    printer.results(results, spectrum := "addition" if addition else "gap" if gap else "")
    if not spectrum and any("gap" in row for row in results.values):
        say("Here gap is the distance to the next level. The singlet-triplet gap needs --gap.")


@command("resume run.nc --sweeps 4000")
def resume(
    file: Annotated[Path, Argument(metavar="RUN.nc", help="Name a run file.")],
    *,
    sweeps: Annotated[int | None, Option(help="Go on to this many sweeps in all.")] = None,
    seconds: Annotated[float | None, Option(help="Go on to this sampling time in all.")] = None,
    target_error: Annotated[float | None, Option(help="Go on to this error.")] = None,
    plot: o.Plot = None,
    overwrite: o.Overwrite = False,
    checkpoint_every: o.CheckpointEvery = None,
    scheduler: o.Scheduler = None,
    printer: Printer,
) -> None:
    """Finish an interrupted run, or extend one with a new rule to stop.

    It prints what the first command printed, and draws that command's --plot.
    """
    file = file.expanduser()
    rule = {"sweeps": sweeps, "seconds": seconds, "target_error": target_error}
    with stoppable(checkpoint_every, scheduler) as control:
        from fermibeads.runs import netcdf
        from fermibeads.runs.verbs import check_resumable, unfinished

        check_resumable(file)
        spectrum, drawn, _ = netcdf.read_origin(file)
        if plot is not None and spectrum not in SPECTRA:
            raise InputError(f"--plot is for a file of addition or gap: draw {file} with `plot`.")
        if plot is None and drawn and spectrum in SPECTRA:
            plot = file.resolve().parent / drawn
            overwrite = overwrite or is_our_picture(plot)
        o.no_effect("--overwrite", overwrite and plot is None, "without a plot")
        with picture_kept("--plot", plot, overwrite), unfinished(file, rule, control) as batch:
            if batch:
                finish(batch, printer)
            results = netcdf.read_results(file)
            if not batch:
                printer.results(results, spectrum)
            _say_outdated(results)
            draw_spectrum(spectrum, results, plot, overwrite)
        if batch:
            return
        methods = {row.get("method") for row in results.rows()}
        total = "sweeps" if methods == {None} else "seconds"
        spent = max(row.get(total) or 0 for row in results.rows())
        extend = f" To extend the run, give a larger total than the {spent:.0f} --{total} it had."
        say("Nothing is left to do." + ("" if methods == {"exact"} else extend))


def chosen(sources: list[Path], only: list[str] | None) -> "Results":
    """The stored points that every --only allows."""
    from fermibeads.runs import Results
    from fermibeads.runs.verbs import stored_at

    results = Results(result for source in sources for result in stored_at(source.expanduser()))
    for text in only or []:
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"Write --only as name=value, such as tau=4, not {shown(text)}.")
        results = results.where(**{name: value})
    _say_outdated(results)
    return results


def _say_outdated(results: "Results") -> None:
    """Warns of results that the release which stored them may have got wrong."""
    from fermibeads.runs.results import outdated_summary

    for message in outdated_summary(results):
        say(f"Warning: {message}")


KINDS = (
    "energy",
    "temperature",
    "thermodynamics",
    "steps",
    "addition",
    "gap",
    "sign",
    "density",
    "density-map",
    "conditional-density",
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
        Option(
            help="Choose hamiltonian or thermodynamic. The kind energy also takes both, and the "
            "kind traces also takes sign."
        ),
    ] = None,
    quantity: Annotated[
        str | None,
        Option(help="Draw free-energy, entropy, heat-capacity or magnetisation alone."),
    ] = None,
    unit: Annotated[
        str | None, Option(help="Choose the unit of energy: trap, hartree or meV.")
    ] = None,
    log: Annotated[bool, Option("--log", help="Draw the sign on a logarithmic axis.")] = False,
    overwrite: o.Overwrite = False,
) -> None:
    """Draw stored runs or studies."""
    kind = None if kind is None else one_of("kind", kind, KINDS)
    context.with_resource(picture_kept("--output", output, overwrite))
    from fermibeads import plot as pictures
    from fermibeads.plot.choice import usual_kind
    from fermibeads.runs.addition import spectrum_of

    results = chosen(sources, only)
    kind = kind or ("temperature" if quantity else None) or usual_kind(results)
    draw = getattr(pictures, kind.replace("-", "_"))
    if kind == "energy" and all(r.inputs["propagator"] == "matched" for r in results):
        estimator = estimator or "thermodynamic"  # as in the table, since the other lies high
    given = {"estimator": estimator, "quantity": quantity, "unit": unit, "log": log or None}
    options = {name: value for name, value in given.items() if value is not None}
    if unused := [name for name in options if name not in inspect.signature(draw).parameters]:
        raise InputError(f"--{unused[0]} does not apply to --kind {kind}: leave it out.")
    save_picture(partial(draw, results), output, overwrite, **options)
    rows, noun, command = results.rows(), "points", "show"
    if kind == "addition":
        rows, noun, command = spectrum_of(results.values), "rows", "show --addition"
    if doubtful := sum(bool(row["warnings"]) for row in rows):
        say(f"{doubtful} of {len(rows)} {noun} have warnings, which `{command}` prints.")
