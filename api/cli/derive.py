"""The command `derive`, which writes closed forms and series as text, LaTeX or Python code."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

from typer import Option

from fermibeads.cli import options as o
from fermibeads.cli.command import Function, command, group, with_help
from fermibeads.cli.writer import Writer, is_plain, writer_from
from fermibeads.model import InputError, Propagator, System
from fermibeads.model.arguments import as_estimator, parse_propagator, solvable
from fermibeads.model.errors import one_of, shown
from fermibeads.model.parsing import parse_interaction, parse_number
from fermibeads.model.rows import Row, described
from fermibeads.model.stages import Weight
from fermibeads.model.tracing import is_symbolic
from fermibeads.support.terminal import say

SYMBOLS = "A name in place of a number, as in bb3:t=t, stays a symbol."
# The name left of the equals sign and the title of the caption, for each quantity.
TITLES = {
    "partition_function": ("Z", "Partition function"),
    "log_z": (r"\log Z", "Logarithm of the partition function"),
    "energy": ("E", "Energy"),
    "heat_capacity": ("C", "Heat capacity"),
    "free_energy": ("F", "Free energy"),
    "entropy": ("S", "Entropy"),
    "magnetisation": ("M", "Magnetisation"),
    "density": (r"\rho", "Density"),
    "pair_distribution": ("P", "Pair distribution"),
}
IN_TAU = "free_energy", "entropy", "magnetisation"  # These closed forms have no b or w.
SERIES = "Expand it in a series: hot, cold, or coupling for a harmonic strength that is a name."
NO_CODE = "Write text that SymPy reads back, latex, or document for a whole LaTeX file."
TAKEN = "b", "w", "tau", "epsilon", "xi", "T", "V"  # The results use these symbols themselves.


@dataclass(frozen=True)
class Subject(o.Dot, o.Particles):
    """The options that say what to derive: a solvable system, its statistics, and any series."""

    n: Annotated[
        str | None,
        Option("-n", help="Take this many particles, all of one spin, or a name as in -n n."),
    ] = None  # type: ignore[assignment]
    dim: Annotated[str, Option(help="Set the dimension of space, or give it a name.")] = "2"  # type: ignore[assignment]
    confinement: Annotated[
        str | None, Option(hidden=True, help="A confinement has no closed form.")
    ] = None
    interaction: Annotated[
        str | None,
        Option(
            help="Choose the pair force: none, harmonic:strength=0.1 or harmonic:frequency=0.5. "
            "A name in place of the number stays a symbol."
        ),
    ] = None
    field: Annotated[
        str | None,
        Option(help="Set a field along z, as its cyclotron frequency or as a name such as B."),
    ] = None
    series: Annotated[str | None, Option(help=SERIES)] = None
    order: Annotated[int | None, Option(help="Expand through this power, by default 4.")] = None
    statistics: Annotated[
        str, Option(help="Choose fermi, bose, a number as in xi=0.3, or xi to keep it a symbol.")
    ] = "fermi"

    @cached_property
    def limit(self) -> str | None:
        """The limit of the series, or None for a closed form."""
        if self.order is not None and self.series is None:
            raise InputError("--order needs --series hot, cold, coupling or step.")
        return self.series and one_of("series", self.series, ("hot", "cold", "coupling", "step"))

    @cached_property
    def solvable(self) -> System:
        """The system, with a symbol wherever a name stands for a number."""
        axes, force, field = self.frequencies, self.interaction, self.field
        dot = o.Dot(confinement=self.confinement, material=self.material, trap=self.trap)
        system = dot.system(
            o.Particles(None if self.n is None else _whole("-n", self.n), self.up, self.down),
            dim=_whole("--dim", self.dim),
            frequencies=axes and [_number("Each frequency", x) for x in axes.split(",")],
            field=_number("field", field) if field and field.strip().isidentifier() else field,
            interaction=force and (parse_interaction(force, _number) or "none"),
        )
        if system.units.trap:
            say("A closed form is in trap units, and has no Zeeman energy.")
        return solvable(o.solvable_from(system), symbolic=True)


@dataclass(frozen=True)
class Path:
    """The options of a discrete path integral."""

    propagator: Annotated[
        str | None, Option(help=f"Derive it for the paths of this propagator, in tau. {SYMBOLS}")
    ] = None
    steps: Annotated[
        str | None,
        Option(help="Divide tau into this many steps. A name such as N stays a symbol."),
    ] = None

    def arguments(self, system: System) -> Row:
        """The propagator and the steps, as the functions of `symbolic` take them."""
        name, steps = (
            self.propagator or "exact",
            None if self.steps is None else _whole("--steps", self.steps),
        )
        steps = steps if is_symbolic(steps) else o.steps_from(steps, name, system)
        if steps != 1 and self.propagator is None:
            raise InputError("--steps needs a --propagator, such as pa.")
        return {"propagator": _with_symbols(name), "steps": steps}


@with_help(series=f"{SERIES} With a --propagator it may be step.")
@command("derive energy -n 10 --format latex --columns 2", writer=writer_from)
def energy(
    *,
    subject: Subject,
    path: Path,
    estimator: Annotated[str, Option(help="Choose hamiltonian or thermodynamic.")] = "hamiltonian",
    writer: Writer,
) -> None:
    """Derive the energy, of the Hamiltonian or of a discrete path integral."""
    system, statistics, estimator = subject.solvable, subject.statistics, as_estimator(estimator)
    if subject.limit:
        o.no_effect("--steps", path.steps is not None, "on a series")
        return _series(writer, subject, "energy", path.propagator, estimator)
    options: Row = path.arguments(system) | {"estimator": estimator}
    if path.propagator is None and (is_plain(system) or len(system.motions[0].counts) > 1):
        return _continuum(writer, subject, "energy")
    if writer.form == "python":
        return writer.code(system, statistics, **options)
    from fermibeads.symbolic import discrete_energy

    closed = discrete_energy(system, statistics=statistics, **options)
    caption = f"{estimator.title()} energy of {_described(subject)}. "
    caption += f"Propagator: {options['propagator']}. Steps: {options['steps']}."
    writer.formula(closed, f"E_{{{system.n}}}^{estimator[0].upper()}", caption)


@command("derive partition-function -n 3 --frequencies 1,1.5", writer=writer_from)
def partition_function(
    *,
    subject: Subject,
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
    """Derive the partition function, in b = exp(-frequency tau) of each mode.

    A series is that of its logarithm.
    """
    system, statistics = subject.solvable, subject.statistics
    styles = {"--hyperbolic": hyperbolic, "--cycles": cycles, "--determinant": determinant}
    if hyperbolic and (cycles or determinant):
        raise InputError("Give --hyperbolic, or else --cycles or --determinant.")
    from fermibeads import symbolic

    for option, given in styles.items():
        o.no_effect(option, given and bool(subject.limit), "on a series")
        o.no_effect(option, given and writer.form == "python", "with --format python")
    if subject.limit:
        return _series(writer, subject, "log_z")
    if writer.form == "python" or not (cycles or determinant):
        return _continuum(writer, subject, "partition_function", hyperbolic=hyperbolic)
    if system.interaction or len(system.species) > 1 or is_symbolic(system.n):
        raise InputError(
            "The form in z_k is for free particles of one spin: give only -n, a number."
        )
    o.no_effect("The trap", not system.has_unit_trap, "on the form in z_k")
    closed = symbolic.cycle_form(system.n, statistics=statistics, determinant=determinant)
    caption = f"Partition function of {system.n} particles, with statistics {statistics}."
    writer.formula(closed, f"Z_{system.n}", caption)


def _thermodynamic(quantity: str) -> Function:
    """The command that derives this thermodynamic function."""

    def derive(*, subject: Subject, writer: Writer) -> None:
        (_series if subject.limit else _continuum)(writer, subject, quantity)

    declared = _declared(derive, quantity, "-n 3 --field B --statistics bose")
    return with_help(form=NO_CODE)(declared) if quantity in IN_TAU else declared


def _distribution(quantity: str) -> Function:
    """The command that derives the density or the pair distribution."""

    def derive(
        *,
        subject: Subject,
        path: Path,
        kind: Annotated[str | None, Option()] = None,
        writer: Writer,
    ) -> None:
        from fermibeads import symbolic

        if subject.limit:
            raise InputError("A distribution has no series: leave out --series.")
        system, function = subject.solvable, getattr(symbolic, quantity)
        found = function(system, statistics=subject.statistics, **path.arguments(system))
        kind = one_of("kind", kind or next(iter(found)), found)
        if len(found) > 1:
            say(f"This is the kind {kind}: --kind chooses from {', '.join(found)}.")
        _write(writer, subject, quantity, found[kind], f"Spins: {kind}.")

    declared = _declared(derive, quantity, "-n 2 --interaction harmonic:strength=lambda")
    kinds = "up or down" if quantity == "density" else "up-up, up-down or down-down"
    kind = f"Choose the spins: {kinds}. The default is the first that the system has."
    return with_help(form=NO_CODE, kind=kind, series=None, order=None)(declared)


def _declared(function: Function, quantity: str, example: str) -> Function:
    """A function as the command that is named after a quantity."""
    function.__name__, function.__doc__ = quantity, f"Derive the {TITLES[quantity][1].lower()}."
    return command(f"derive {quantity.replace('_', '-')} {example}", writer=writer_from)(function)


@with_help(form=NO_CODE)
@command("derive error-terms --propagator suzuki-chin:alpha=alpha --order 4", writer=writer_from)
def error_terms(
    *,
    propagator: Annotated[str, Option(help=f"Choose one such as pa or bb4, or a file. {SYMBOLS}")],
    order: Annotated[int, Option(help="Go through this power of the step, up to 8.")] = 4,
    writer: Writer,
) -> None:
    """Derive the effective Hamiltonian of a propagator, in commutators of T and V."""
    from fermibeads import symbolic
    from fermibeads.symbolic.expansions import with_order
    from fermibeads.symbolic.printing import Commutator

    e, chosen = symbolic.epsilon, _with_symbols(propagator)
    terms = {"T": 1, "V": 1} | symbolic.error_terms(chosen, order)
    parts = [c * e ** (len(name) - 1) * Commutator(name) for name, c in terms.items()]
    meaning = "A word such as TTV stands for [T,[T,V]]."
    if writer.form == "text" or (order >= 6 and writer.form == "latex"):
        say(meaning)
    caption = f"Effective Hamiltonian of {chosen}, with the step epsilon."
    closed = with_order(parts, e ** (order + 2 - order % 2))
    writer.formula(closed, r"H_\mathrm{eff}", f"{caption} {meaning}" if order >= 6 else caption)


forms = group(
    "Derive a closed form, as text, LaTeX or code.",
    "derive energy -n 3",
    *(energy, partition_function),
    *map(_thermodynamic, ("heat_capacity", *IN_TAU)),
    *map(_distribution, ("density", "pair_distribution")),
    error_terms,
)


def _continuum(writer: Writer, subject: Subject, quantity: str, **options: bool) -> None:
    """Writes the closed form that the function named `quantity` derives, or its Python code."""
    from fermibeads import symbolic

    system, statistics = subject.solvable, subject.statistics
    if writer.form == "python" and quantity not in IN_TAU:
        return writer.code(system, statistics)
    closed = getattr(symbolic, quantity)(system, statistics=statistics, **options)
    is_in_tau = system.symbols or quantity in IN_TAU
    _write(
        writer,
        subject,
        quantity,
        closed,
        "" if is_in_tau else _meaning(system, symbolic.modes(system)),
    )


def _series(
    writer: Writer,
    subject: Subject,
    quantity: str,
    propagator: str | None = None,
    estimator: str = "hamiltonian",
) -> None:
    """Writes the series that the subject asks for."""
    from fermibeads.symbolic import b, modes, series

    system, limit, order = (
        subject.solvable,
        subject.limit,
        4 if subject.order is None else subject.order,
    )
    if limit == "step" and quantity != "energy":
        raise InputError("--series step is for `derive energy`, with a --propagator.")
    chosen = propagator and _with_symbols(propagator)
    options: Row = {"limit": limit, "order": order, "propagator": chosen, "estimator": estimator}
    closed = series(quantity, system, statistics=subject.statistics, **options)
    if chosen:
        meaning = f"Propagator: {chosen}, with the step epsilon. Estimator: {estimator}."
    elif limit == "coupling":
        meaning = ""
    elif limit == "cold" and system.symbols:
        meaning = _meaning(system, modes(system))
    else:
        meaning = _meaning(system, {b: modes(system).get(b, 1)})
    _write(writer, subject, quantity, closed, meaning)


def _write(writer: Writer, subject: Subject, quantity: str, closed: object, meaning: str) -> None:
    """Writes a formula under the name of its quantity, with a caption that describes it."""
    (name, title), n = TITLES[quantity], subject.solvable.n
    writer.formula(closed, f"{name}_{{{n}}}", f"{title} of {_described(subject)}. {meaning}")


def _meaning(system: System, frequencies: Mapping[object, object]) -> str:
    """The sentence of a caption that defines each b, given its frequency.

    With a pair force or a trap other than the unit one, the user is told it as a message too.
    """
    if len(frequencies) > 1:
        meaning = ", ".join(f"{b} = exp(-({f}) tau)" for b, f in frequencies.items())
    else:
        (frequency,) = frequencies.values()
        meaning = f"b = exp(-w), and w = {frequency} tau".replace(" 1 tau", " tau")
    if not (system.has_unit_trap and system.frequency_squared == 1):
        say(f"Here {meaning}.")
    return f"Here {meaning}."


def _with_symbols(text: str) -> Propagator:
    """The propagator that a text or a file gives. In a text, a parameter may be a name."""
    return o.propagator_from(text) if o.names_a_file(text) else parse_propagator(text, _number)


def _number(option: str, text: str) -> Weight:
    """The number that a text gives, or the symbol that it names."""
    if not (name := text.strip()).isidentifier():
        return parse_number(option, text)
    import sympy as sp

    if name in TAKEN or not re.fullmatch(r"(?i)(?!inf|nan$|pi$)[a-z]\w{0,19}", name, re.ASCII):
        raise InputError(f"{option} must be a number, or a free name such as a, not {shown(name)}.")
    return sp.Symbol(name)


def _whole(option: str, text: str) -> Weight:
    """The whole number that a text gives, or the symbol that it names."""
    if not is_symbolic(value := _number(option, text)) and value.denominator != 1:
        raise InputError(f"{option} must be a whole number or a name, not {shown(text)}.")
    return value if is_symbolic(value) else int(value)


def _described(subject: Subject) -> str:
    """The system and its statistics in words, for a caption."""
    from fermibeads.symbolic.closed_forms import exchange_weight

    return described(subject.solvable, exchange_weight(subject.statistics))
