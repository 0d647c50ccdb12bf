"""The options that commands share, and the model objects they name."""

from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from inspect import Parameter, Signature
from pathlib import Path
from typing import Annotated

from typer import Option

from fermibeads.model import InputError, System
from fermibeads.model.arguments import as_steps
from fermibeads.model.options import OPTIONS
from fermibeads.model.parsing import parse_interaction, parse_list, parse_number, parse_range
from fermibeads.model.rows import Row
from fermibeads.support.files import reserved
from fermibeads.support.messages import say
from fermibeads.support.propagator_files import names_a_file as names_a_file
from fermibeads.support.propagator_files import propagator_from as propagator_from
from fermibeads.support.propagator_files import steps_for

INTERACTIONS = (
    "Choose the pair force: harmonic:frequency=0.5, harmonic:strength=0.1, coulomb:strength=8, "
    "coulomb:trap=0.1 or dipolar:strength=3."
)
PROPAGATORS = (
    "Choose exact, pa, matched, bb3:t=0.25, bb4, bb5, vb2, vb3:t=0.5,v=1.4, takahashi-imada, "
    "suzuki-chin:alpha=0, chin:t0=0.14,a1=0.33 or a TOML file."
)
FIELD = "Set the cyclotron frequency of a field along z. For thermo it may be first:last:count."
Dim = Annotated[int, Option(help="Set the dimension of space.")]
PropagatorName = Annotated[str, Option(help=PROPAGATORS)]
Tau = Annotated[
    list[str], Option(help="Give the inverse temperature, or first:last:count. It may be repeated.")
]
Steps = Annotated[
    int | None,
    Option(help="Repeat the propagator so often within tau: once, unless its file says otherwise."),
]
Statistics = Annotated[
    str, Option(help="Choose fermi, bose, or the weight of an exchange as in xi=0.3.")
]
Digits = Annotated[int | None, Option(help="Print this many digits, every one of them right.")]
Format = Annotated[str, Option("--format", help="Print a table, csv or json.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the output file if it exists.")]
CheckpointEvery = Annotated[
    float | None, Option(metavar="SECONDS", help="Save this often. The default is 60.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask scheduler at tcp://HOST:PORT.")
]


def system_from(
    n: Annotated[
        int | None, Option("-n", help="Take this many particles, all of one spin.")
    ] = None,
    up: Annotated[int | None, Option(help="Take this many with spin up, in place of -n.")] = None,
    down: Annotated[int | None, Option(help="Take this many with spin down.")] = None,
    dim: Dim = 2,
    frequencies: Annotated[
        str | None, Option(help="Give the trap a frequency for each axis, as in 1,1.5.")
    ] = None,
    field: Annotated[str | None, Option(help=FIELD)] = None,
    interaction: Annotated[str, Option(help=INTERACTIONS)] = "none",
) -> System:
    """The system that these options describe."""
    if (n is None) == (up is None and down is None):
        raise InputError("Give the particles either as -n, or as --up and --down.")
    axes = None if frequencies is None else parse_list("Each frequency", frequencies)
    cyclotron = parse_number("field", "0" if field is None else field)
    force = parse_interaction(interaction)
    return System(n or up or 0, down or 0, dim, force, frequencies=axes, field=cyclotron)


def sampler_options(**given: object) -> Row:
    """The numbers among the sampler's options."""
    return given


vars(sampler_options)["__signature__"] = Signature(
    [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[o.type, help])
        for name, o in OPTIONS.items()
        if o.metadata and (help := Option(help=o.metadata["help"]))
    ]
)


def steps_from(steps: int | None, propagator: str, system: System) -> int:
    """The value of --steps, or what stands in for it."""
    return steps_for(propagator, [] if steps is None else [as_steps(steps)], [system])[0]


@contextmanager
def output_kept(output: Path | None, overwrite: bool) -> Iterator[None]:
    """Within this, no other command can write to --output."""
    no_effect("--overwrite", overwrite and output is None, "without --output")
    with reserved(output, overwrite):
        yield


def no_effect(option: str, applies: bool, when: str) -> None:
    """Says so, if an option was given in vain."""
    if applies:
        say(f"{option} has no effect {when}.")


def taus_from(texts: list[str]) -> list[Fraction]:
    """Every value of every --tau, in order."""
    return [tau for text in texts for tau in parse_range("tau", text)]
