"""The commands for the Hamiltonian itself: solve, addition, gap and levels."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

from typer import Option

from fermibeads.cli import options as o
from fermibeads.cli.command import command, with_help
from fermibeads.cli.output import Printer
from fermibeads.cli.pictures import picture_kept, save_picture
from fermibeads.cli.stopping import Work
from fermibeads.model import InputError
from fermibeads.model.errors import whole
from fermibeads.model.quantities import in_other_units
from fermibeads.model.rows import Row, aligned
from fermibeads.model.system import MAX_PARTICLES
from fermibeads.support.terminal import tracked

MAX_SYSTEMS = 1000  # of a scan of levels
COLD_FORCES = (
    "Choose the pair force: none, coulomb:strength=2, coulomb:trap=0.28, harmonic:strength=0.1 "
    "or gaussian:strength=3,width=1."
)


@dataclass(frozen=True)
class Budget:
    """The options that say how long `solve` works on each point, and by which method."""

    seconds: Annotated[
        float | None,
        Option(help="Spend about this long on each point: by default 60, or an hour for a target."),
    ] = None
    target_error: Annotated[
        float | None, Option(help="Stop at this total error, in trap units.")
    ] = None
    ground_method: Annotated[
        str | None,
        Option(
            "--method",
            help="At tau = inf, choose diagonalisation or diffusion. The default is the faster.",
        ),
    ] = None
    seed: Annotated[
        int | None, Option(help="Seed the random numbers. By default a seed is drawn.")
    ] = None


@command("solve --up 3 --down 3 --interaction coulomb:trap=0.28 --tau 2 --output dot.nc")
def solve(
    *,
    taus: o.Taus,
    particles: o.Particles,
    dot: o.Dot,
    start: Annotated[
        str | None, Option(metavar="FILE", help="At tau = inf, tune from this dressed propagator.")
    ] = None,
    spin: Annotated[str | None, Option(help="At tau = inf, fix the total spin, as in 1/2.")] = None,
    angular_momentum: Annotated[
        int | None, Option(help="At tau = inf, fix the angular momentum in a round 2D trap.")
    ] = None,
    backflow: Annotated[
        bool | None,
        Option(
            "--backflow/--no-backflow",
            help="At tau = inf, use diffusion Monte Carlo with or without backflow. By default it "
            "has backflow, which lowers the energy, unless the time is too short.",
        ),
    ] = None,
    thermodynamics: Annotated[
        bool,
        Option(
            "--thermodynamics",
            help="Add the free energy, entropy, heat capacity and, in a field, magnetisation.",
        ),
    ] = False,
    fix_at: Annotated[
        str | None,
        Option(
            help="Map the density with a spin-up particle fixed at a point, as 1.5,0 or 30nm,0."
        ),
    ] = None,
    statistics: o.Statistics = "fermi",
    budget: Budget,
    work: Work,
    show: Printer,
) -> None:
    """Find the true energy at a temperature or in the ground state, with its error.

    The ground state is at --tau inf, or at --temperature 0K.
    """
    system = dot.system(particles)
    points, options = taus.of(system, cold=True), vars(budget) | {"thermodynamics": thermodynamics}
    options |= {"spin": spin, "angular_momentum": angular_momentum, "backflow": backflow}
    options["fix_at"] = None if fix_at is None else system.units.point("--fix-at", fix_at)
    from fermibeads.methods.solving import unsolved

    work(points, lambda tau: unsolved(system, tau, start, statistics, **options), show)


@command("addition --electrons 7 --interaction coulomb:trap=0.28 --target-error 0.003")
def addition(
    *,
    electrons: Annotated[int, Option(help="Go up to this many electrons.")],
    fewest: Annotated[int, Option(help="Start at this many electrons.")] = 1,
    dot: o.Dot,
    taus: o.Taus,
    extra_spins: Annotated[
        int, Option(help="In a large dot, try this many spins above that of Hund's rule.")
    ] = 1,
    plot: o.Plot = None,
    budget: Budget,
    work: Work,
    show: Printer,
) -> None:
    """Find the addition spectrum of a dot, from the state of least energy at each size.

    With --tau or --temperature it comes from the free energy of all spins together.
    """
    system, fields = _with_a_force(dot).by_field(o.Particles(2))

    from fermibeads.runs.addition import first_points
    from fermibeads.runs.inputs import planned

    wanted = list(map(float, taus.of(system, "inf", cold=True)))
    points = first_points(system, fields, wanted, (fewest, electrons), extra_spins, vars(budget))
    work(points, planned, show, "addition", plot)


@with_help(interaction=COLD_FORCES)
@command("gap --confinement double-well:a=1.5,tilt=0:1:6 --interaction coulomb:strength=2")
def gap(
    *,
    dot: o.Dot,
    detuning: o.Detuning = None,
    plot: o.Plot = None,
    budget: Budget,
    work: Work,
    show: Printer,
) -> None:
    """Find the singlet-triplet gap of two electrons against a parameter.

    The field, the detuning or a parameter of the confinement may be first:last:count.
    """
    dots = _with_a_force(dot).systems(o.Particles(2))
    units = next(iter(dots)).units
    detunings = [] if detuning is None else units.energies("--detuning", detuning)

    from fermibeads.runs.gaps import gap_points
    from fermibeads.runs.inputs import planned

    work(gap_points(dots, detunings, vars(budget)), planned, show, "gap", plot)


def _with_a_force(dot: o.Dot) -> o.Dot:
    """The options, if they name a force. Nobody wants the spectrum of free electrons unasked."""
    if dot.interaction is None and dot.material is None:
        raise InputError("Give the dot as --interaction coulomb:trap=0.28, or by its --material.")
    return dot


@with_help(interaction=COLD_FORCES)
@command("levels --electrons 3 --material gaas --trap 3meV --field 0:4T:21")
def levels(
    *,
    electrons: Annotated[
        int | None, Option(help="Take this many electrons, of any spin, in place of -n or --up.")
    ] = None,
    particles: o.Particles,
    dot: o.Dot,
    detuning: o.Detuning = None,
    count: Annotated[int, Option(help="Find this many levels.")] = 6,
    spin: Annotated[str | None, Option(help="Take only this total spin, as in 1/2.")] = None,
    angular_momentum: Annotated[
        int | None, Option(help="Take only this angular momentum, in a round 2D trap.")
    ] = None,
    target_error: Annotated[
        float | None, Option(help="Stop at this error, in trap units. The default is 0.01%.")
    ] = None,
    plot: o.Plot = None,
    overwrite: o.Overwrite = False,
    show: Printer,
) -> None:
    """Find the lowest levels of a few electrons by exact diagonalisation.

    The field, the detuning or a parameter of the confinement may be first:last:count.
    """
    multiplets = electrons is not None
    if multiplets != (particles == o.Particles()):
        raise InputError("Give the particles as --electrons, as -n, or as --up and --down.")
    if electrons is not None:
        down = whole("electrons", electrons, 1, MAX_PARTICLES) // 2
        particles = o.Particles(None, electrons - down, down)
    systems = dot.systems(particles)
    units = next(iter(systems)).units
    detunings = (
        [None] if detuning is None else list(map(float, units.energies("--detuning", detuning)))
    )
    if len(systems) * len(detunings) > MAX_SYSTEMS:
        raise InputError(f"Ranges may make {MAX_SYSTEMS} systems here: lower their counts.")
    o.no_effect("--overwrite", overwrite and plot is None, "without --plot")

    from fermibeads.methods.levels import found_levels, unranked
    from fermibeads.runs.gaps import detuned

    points, rows = [(system, shift) for system in systems for shift in detunings], list[Row]()
    wanted = count, spin, angular_momentum, multiplets
    unranked(detuned(*points[-1]), *wanted)  # refuses at once what the end of a range cannot hold
    with picture_kept("--plot", plot, overwrite):
        try:
            for system, shift in tracked("Diagonalising", points):
                one = detuned(system, shift)
                found = found_levels(one, unranked(one, *wanted), count, target_error, multiplets)
                place = {} if shift is None else in_other_units({"detuning": shift}, units)
                rows += [level.row() | place for level in found]
        finally:
            if rows:
                show.levels(aligned(rows), multiplets)
        if plot is not None:
            from fermibeads.plot.spectra import levels_from_rows

            save_picture(partial(levels_from_rows, aligned(rows)), plot, overwrite)
