"""The command derive."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Option

from fermibeads.cli import options as o
from fermibeads.cli.command import command, group
from fermibeads.model import InputError, System
from fermibeads.model.arguments import as_estimator, solvable
from fermibeads.model.errors import one_of, whole
from fermibeads.model.parsing import described
from fermibeads.model.rows import Row
from fermibeads.support.files import writable, write_text
from fermibeads.support.messages import say

Statistics = Annotated[
    str, Option(help="Choose fermi, bose, a number as in xi=0.3, or xi to keep it a symbol.")
]


class Writer(NamedTuple):
    """Where a closed form goes, and in which format."""

    form: str
    layout: Row
    output: Path | None
    overwrite: bool

    def formula(self, closed: object, name: str, caption: str) -> None:
        from fermibeads.symbolic import latex
        from fermibeads.symbolic.text import text

        if self.form == "text":
            return self.emit(text(closed) + "\n")
        page: Row = {"document": True, "caption": caption} if self.form == "document" else {}
        self.emit(
            latex(closed, **dict(self.layout | page, name=self.layout.get("name", name))) + "\n"
        )

    def code(self, system: System, statistics: str, **options: Any) -> None:
        from fermibeads.numeric import kernel_source

        if statistics.strip().lower() == "xi":
            raise InputError("--format python needs a number for xi, as in --statistics xi=0.3.")
        subject = system.n if _is_plain(system) else system
        self.emit(kernel_source(subject, system.dim, statistics=statistics, **options))

    def emit(self, text: str) -> None:
        with o.output_kept(self.output, self.overwrite):
            if self.output is None:
                print(text, end="")
            else:
                write_text(self.output, text, self.overwrite)


def writer_from(
    form: Annotated[
        str,
        Option(
            "--format",
            help="Write text that SymPy reads back, latex, a whole document, or python for JAX.",
        ),
    ] = "text",
    columns: Annotated[
        int | None, Option(help="Give 2 to fit one column of a two-column article.")
    ] = None,
    width: Annotated[
        int | None, Option(help="Break the lines of LaTeX at this many widths of a digit.")
    ] = None,
    name: Annotated[
        str | None, Option(help="Put this left of the equals sign in LaTeX, as in 'E_2(w)'.")
    ] = None,
    output: Annotated[Path | None, Option(help="Write to this file, not to the screen.")] = None,
    overwrite: o.Overwrite = False,
) -> Writer:
    """The writer that these options describe."""
    form = one_of("format", form, ("text", "latex", "document", "python"))
    given = {"columns": columns, "width": width, "name": name}
    layout = {key: value for key, value in given.items() if value is not None}
    for key, limits in ("columns", (1, 2)), ("width", (20, 1000)):
        whole(f"--{key}", layout.get(key, limits[0]), *limits)
    for key in layout:
        o.no_effect(f"--{key}", form in ("text", "python"), f"with --format {form}")
    if output is not None:
        writable(output, overwrite)
    return Writer(form, layout, output, overwrite)


@command("derive energy -n 10 --format latex --columns 2", system=o.system_from, writer=writer_from)
def energy(
    *,
    system: System,
    statistics: Statistics = "fermi",
    propagator: Annotated[
        str | None, Option(help="Derive the discrete energy of this propagator, in tau.")
    ] = None,
    steps: o.Steps = None,
    estimator: Annotated[str, Option(help="Choose hamiltonian or thermodynamic.")] = "hamiltonian",
    writer: Writer,
) -> None:
    """Derive the energy, of the Hamiltonian or of a discrete path integral."""
    system, estimator = solvable(system), as_estimator(estimator)
    steps = o.steps_from(steps, propagator or "exact", system)
    if steps > 1 and propagator is None:
        raise InputError("--steps needs a --propagator, such as pa.")
    chosen = o.propagator_from(propagator or "exact")
    from fermibeads import symbolic

    if writer.form == "python":
        return writer.code(system, statistics, propagator=chosen, steps=steps, estimator=estimator)
    if propagator is None and (_is_plain(system) or len(system.motions[0].counts) > 1):
        return _continuum(writer, system, statistics, symbolic.energy, "E", "Energy")
    closed = symbolic.discrete_energy(
        system, chosen, steps=steps, estimator=estimator, statistics=statistics
    )
    caption = f"{estimator.title()} energy of {_described(system, statistics)}. "
    caption += f"Propagator: {chosen}. Steps: {steps}."
    writer.formula(closed, f"E_{system.n}^{estimator[0].upper()}", caption)


@command(
    "derive partition-function -n 3 --frequencies 1,1.5", system=o.system_from, writer=writer_from
)
def partition_function(
    *,
    system: System,
    statistics: Statistics = "fermi",
    hyperbolic: Annotated[
        bool, Option("--hyperbolic", help="Write it in cosh and sinh of w.")
    ] = False,
    cycles: Annotated[
        bool, Option("--cycles", help="Write it for any trap, in z_k = Z_1(k tau).")
    ] = False,
    determinant: Annotated[
        bool, Option("--determinant", help="Write it as a determinant of those z_k.")
    ] = False,
    writer: Writer,
) -> None:
    """Derive the partition function, in b = exp(-frequency tau) of each mode."""
    system = solvable(system)
    styles = {"--hyperbolic": hyperbolic, "--cycles": cycles, "--determinant": determinant}
    if hyperbolic and (cycles or determinant):
        raise InputError("Give --hyperbolic, or else --cycles or --determinant.")
    from fermibeads import symbolic

    if writer.form == "python":
        for option, given in styles.items():
            o.no_effect(option, given, "with --format python")
        return writer.code(system, statistics)
    if not (cycles or determinant):
        form = partial(symbolic.partition_function, hyperbolic=hyperbolic)
        return _continuum(writer, system, statistics, form, "Z", "Partition function")
    if system.interaction or len(system.species) > 1:
        raise InputError("The form in z_k is for free particles of one spin: give only -n.")
    o.no_effect("The trap", not system.has_unit_trap, "on the form in z_k")
    closed = symbolic.cycle_form(system.n, statistics=statistics, determinant=determinant)
    caption = f"Partition function of {system.n} particles, with statistics {statistics}."
    writer.formula(closed, f"Z_{system.n}", caption)


@command("derive heat-capacity -n 3 --statistics bose", system=o.system_from, writer=writer_from)
def heat_capacity(*, system: System, statistics: Statistics = "fermi", writer: Writer) -> None:
    """Derive the heat capacity."""
    from fermibeads import symbolic

    if writer.form == "python":
        return writer.code(solvable(system), statistics)
    _continuum(writer, solvable(system), statistics, symbolic.heat_capacity, "C", "Heat capacity")


forms = group(
    "Derive a closed form, as text, LaTeX or code.",
    "derive energy -n 3",
    *(energy, partition_function, heat_capacity),
)


def _continuum(
    writer: Writer,
    system: System,
    statistics: str,
    form: Callable[..., object],
    name: str,
    title: str,
) -> None:
    """Writes a form in w or in the b of each mode, and says what these stand for."""
    from fermibeads.symbolic import modes

    closed, frequencies = form(system, statistics=statistics), modes(system)
    if len(frequencies) > 1:
        meaning = ", ".join(f"{b} = exp(-({f}) tau)" for b, f in frequencies.items())
    else:
        (frequency,) = frequencies.values()
        meaning = f"b = exp(-w), and w = {frequency} tau".replace(" 1 tau", " tau")
    if not (system.has_unit_trap and len(frequencies) == 1):
        say(f"Here {meaning}.")
    caption = f"{title} of {_described(system, statistics)}. Here {meaning}."
    writer.formula(closed, f"{name}_{system.n}", caption)


def _is_plain(system: System) -> bool:
    """Whether -n and --dim alone describe it."""
    return len(system.species) == 1 and system.interaction is None and system.has_unit_trap


def _described(system: System, statistics: str) -> str:
    from fermibeads.symbolic.closed_forms import exchange_weight

    return described(system, exchange_weight(statistics))
