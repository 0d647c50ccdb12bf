"""The options that commands share, and the model objects they spell."""

from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from inspect import Parameter, Signature
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from fermibeads.files import reserved
from fermibeads.messages import say
from fermibeads.model import InputError, System
from fermibeads.model.arguments import as_steps
from fermibeads.model.options import OPTIONS
from fermibeads.model.spelling import parse_interaction, parse_range
from fermibeads.propagator_files import names_a_file as names_a_file
from fermibeads.propagator_files import propagator_from as propagator_from
from fermibeads.propagator_files import steps_for

INTERACTIONS = (
    "harmonic:frequency=0.5, harmonic:strength=0.1, coulomb:strength=8, coulomb:trap=0.1 or "
    "dipolar:strength=3."
)
Dim = Annotated[int, Option(help="Dimension of space.")]
PropagatorName = Annotated[
    str,
    Option(help="exact, pa, matched, bb3:t=0.25, bb4, bb5, vb2, vb3:t=0.5,v=1.4 or a TOML file."),
]
Tau = Annotated[
    list[str], Option(help="Total imaginary time: 4, or first:last:count. May be repeated.")
]
Steps = Annotated[
    int | None,
    Option(help="How often the propagator repeats within tau. By default 1, or as its file says."),
]
Digits = Annotated[int | None, Option(help="Significant digits, every one of them right.")]
Format = Annotated[str, Option("--format", help="table, csv or json.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the output file if it exists.")]
CheckpointEvery = Annotated[
    float | None, Option(metavar="SECONDS", help="Time between checkpoints. By default 60.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask scheduler at tcp://HOST:PORT.")
]


def system_from(
    n: Annotated[int | None, Option("-n", help="Number of spin-polarised fermions.")] = None,
    up: Annotated[int | None, Option(help="Number of spin-up fermions, in place of -n.")] = None,
    down: Annotated[int | None, Option(help="Number of spin-down fermions, with --up.")] = None,
    dim: Dim = 2,
    interaction: Annotated[str, Option(help=INTERACTIONS)] = "none",
) -> System:
    """The system that these options describe."""
    if (n is None) == (up is None and down is None):
        raise InputError("Give the particles either as -n, or as --up and --down.")
    return System(n or up or 0, down or 0, dim, parse_interaction(interaction))


def sampler_options(**given: Any) -> dict[str, Any]:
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
