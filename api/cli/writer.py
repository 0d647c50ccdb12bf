"""Where the command derive writes a closed form, and in which format."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Option

from fermibeads.cli import options as o
from fermibeads.model import InputError, System
from fermibeads.model.errors import one_of, whole
from fermibeads.model.rows import Row
from fermibeads.support.files import writable, write_text


class Writer(NamedTuple):
    """Where a closed form goes, and in which format."""

    form: str
    layout: Row
    output: Path | None
    overwrite: bool

    def formula(self, closed: object, name: str, caption: str) -> None:
        """Writes a closed form as text or as LaTeX, where `name` stands left of the equals sign."""
        from fermibeads.symbolic import latex
        from fermibeads.symbolic.printing import text

        if self.form == "python":
            raise InputError(
                "Only log Z, the energy and the heat capacity have --format python, and only in "
                "closed form: choose text, latex or document."
            )
        if self.form == "text":
            return self.emit(text(closed) + "\n")
        page: Row = {"document": True, "caption": caption} if self.form == "document" else {}
        self.emit(
            latex(closed, **dict(self.layout | page, name=self.layout.get("name", name))) + "\n"
        )

    def code(self, system: System, statistics: str, **options: Any) -> None:
        """Writes the Python source of a kernel for JAX."""
        from fermibeads.numeric import kernel_source

        subject = system.n if is_plain(system) and not system.symbols else system
        self.emit(kernel_source(subject, system.dim, statistics=statistics, **options))

    def emit(self, text: str) -> None:
        """Writes text to the output file, or else to the screen."""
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
            help="Write text that SymPy reads back, latex, document for a whole LaTeX file, or "
            "python for JAX.",
        ),
    ] = "text",
    columns: Annotated[
        int | None, Option(help="Give 2 to fit one column of a two-column article.")
    ] = None,
    width: Annotated[
        int | None, Option(help="Make the lines of LaTeX about this many digits wide.")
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


def is_plain(system: System) -> bool:
    """Whether -n and --dim alone describe the system."""
    return len(system.species) == 1 and system.interaction is None and system.has_unit_trap
