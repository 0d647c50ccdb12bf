"""`sample` and its result: a path-integral run at a fixed number of beads."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import hypot, inf, nan
from typing import Annotated, NamedTuple, Self

import numpy as np

from fermibeads.mc.analysis import (
    KINDS,
    UNKNOWN,
    Distribution,
    Estimate,
    TableEffects,
    TimeSeries,
    Trace,
    average_sign,
    distributions,
    estimated,
    is_resolved,
    quotient,
    signed_ratio,
    widened,
)
from fermibeads.mc.backend import Task, run_compiled
from fermibeads.mc.chains import FOR_SAMPLE, MAX_R_HAT, ROUNDING, Advice, Chains, series_warnings
from fermibeads.mc.job import Arrays, Job, to_the_end, warned
from fermibeads.mc.pimc import diagnostics
from fermibeads.mc.pimc.encounters import least_error
from fermibeads.mc.pimc.group import Group, advance
from fermibeads.mc.pimc.moves import MAX_BLOCK, signs_of
from fermibeads.mc.pimc.observables import FORCE_CONTROL, REPORTED, ROWS
from fermibeads.mc.pimc.plan import Plan, make_plan
from fermibeads.mc.pimc.warmup import carry_on, warm_up
from fermibeads.mc.state import Stored, unstacked
from fermibeads.model import InputError, Propagator, System
from fermibeads.model.arguments import (
    BOSE,
    ESTIMATORS,
    FERMI,
    Statistics,
    Temperature,
    inverse_temperature,
)
from fermibeads.model.rows import Row

# A stored run names the sampler that made it. Raise the revision when the paths, the step sizes or
# the control variates change their meaning: a resumed run then warms up new chains.
SAMPLER: Stored = {"revision": 1, "rows": list(ROWS), "kinds": list(KINDS)}
DIVERGENT = 1e12  # A larger error from close pairs means that the energy is infinite.
TRACED_CHAINS = 4  # A file keeps so many single chains for the picture of the traces.
FIRST_LOOK = 128  # After so many sweeps the error is first compared with its target.
HOPELESS = 4  # A run gives up early on a target that needs this multiple of its cap on sweeps.
SIGN_PATIENCE = 16_384  # It gives up too if so many sweeps leave the sign unresolved.


class _Energy(NamedTuple):
    """The analysis of one observable."""

    series: TimeSeries  # the measurements, with the control variates if the plan uses them
    plain: TimeSeries  # the measurements without control variates
    floor: float  # the error that rounding may add, which matters if the controls cancel all noise
    least: float  # the error that close encounters of two particles give the mean

    @property
    def is_noisy(self) -> bool:
        """Whether the scatter is more than rounding, so that its statistics can be judged."""
        return self.series.error > self.floor


@dataclass(frozen=True)
class LastPaths:
    """The last path of each chain of a run. The paths are independent samples of `|weight|`.

    The mean of a function f of a path is `sum(signs * f) / sum(signs)`.

    Attributes:
        positions: An array of the shape (chain, bead, particle, axis), in units of
            sqrt(hbar / m omega). The particles of spin up come first.
        signs: The sign of each path, or in a field its phase.
        permutations: For each chain and particle, the particle of the first bead that follows it
            after the last bead. It is None where the links are determinants, across which labels
            mean nothing: for fermions, and with `matched` for impenetrable particles in 1D.
        beads_per_step: The beads whose number is a multiple of this sample the density matrix.

    Examples:
        >>> run = fb.sample(fb.System(3), tau=4, steps=4, seed=1, sweeps=128)
        >>> run.last_paths.positions.shape
        (512, 4, 3, 2)
    """

    positions: np.ndarray
    signs: np.ndarray
    permutations: np.ndarray | None
    beads_per_step: int


@dataclass(frozen=True, repr=False)
class Run(Chains[Plan, Group], Job):
    r"""What `sample` returns: a Monte Carlo run, finished or under way.

    Attributes:
        hamiltonian: The `Estimate` of H where two steps join, in units of hbar omega: an upper
            bound to the ground state. Energies are NaN while the sign cannot be told from zero.
        kinetic: The kinetic part of the Hamiltonian energy.
        potential: The potential part of the Hamiltonian energy.
        thermodynamic: The `Estimate` of $-d \log Z / d\tau$. NaN for a dressed propagator.
        magnetisation: In a field, the `Estimate` of $-dH/dB$ where two steps join.
        sign: The average sign. For xi between -1 and 0 it is that of sampling permutations.
        superfluid_fraction: The `Estimate` of $1 - I / I_\mathrm{classical}$ about the z axis, for
            any statistics but that of fermions, in two dimensions or more. It is NaN for long
            `exact` steps in a trap that is not round about that axis.
        fermion_sign: For bosons, the average sign that fermions would have if their permutations
            were sampled.
        last_paths: The `LastPaths` of the chains, on which you can measure anything else.
        density: A `Distribution` for "up" and "down".
        density_map: The density in the plane for each spin, unless the trap is round.
        pair_distribution: A `Distribution` for each pair of spins.
        warnings: Reasons to distrust the result.

    Examples:
        >>> run = fb.sample(fb.System(3), tau=4, steps=4, seed=1, sweeps=128)
        >>> run.warnings, run.row()["beads"]
        ([], 4)
    """

    hamiltonian, thermodynamic = estimated("hamiltonian"), estimated("thermodynamic")
    kinetic, potential = estimated("kinetic"), estimated("potential")
    magnetisation, fermion_sign = estimated("magnetisation"), estimated("fermion_sign")
    superfluid_fraction = estimated("superfluid_fraction")

    # The work

    @property
    def parallel_tasks(self) -> int:
        return self.plan.groups

    def warm_ups(self) -> list[Task[Group]]:
        plan = self.plan
        if self.groups and not self.is_warm:
            return [partial(carry_on, plan, group) for group in self.groups]
        return [partial(warm_up, plan, number, plan.group_size) for number in range(plan.groups)]

    def advances(self, sweeps: int) -> list[Task[Group]]:
        return [partial(advance, self.plan, group, sweeps) for group in self.groups]

    def is_done(self) -> bool:
        plan, sweeps, cap = self.plan, self.sweeps, self.plan.sweeps or inf
        if sweeps >= cap or self.sampling_seconds >= (plan.seconds or inf):
            return True
        if plan.target_error is None or sweeps != _next_look(sweeps - 1):
            return False
        if not is_resolved(self.sign):
            return plan.seconds is None and sweeps >= SIGN_PATIENCE
        energy = self._sampled("hamiltonian")
        ratio = energy.error / self._table.sampling_target(plan.target_error)
        is_hopeless = ratio > (HOPELESS * cap / sweeps) ** 0.5
        return bool(is_hopeless or (ratio <= 1 and energy.r_hat <= MAX_R_HAT))

    def _next_stop(self, seconds: float) -> int:
        left = (self.plan.seconds or inf) - self.sampling_seconds
        stop = super()._next_stop(min(seconds, left))
        if self.plan.target_error is not None:
            stop = min(stop, _next_look(self.sweeps))
        return min(stop, self.plan.sweeps or stop)

    def state(self) -> Stored:
        return super().state() | {"sampler": SAMPLER, "steps": self.plan.steps}

    def restored(self, state: Stored) -> Self:
        return replace(super().restored(state), groups=unstacked(Group, state["groups"]))

    # The result

    @cached_property
    def values(self) -> Row:
        plan, is_stable = self.plan, any(group.method.degree for group in self.groups)
        values = plan.columns() | {"propagator": str(plan.propagator), "steps": plan.steps}
        is_permuted = plan.action.shape.is_permuted
        values["tau"], spacing = plan.tau, self._table.spacing_error
        wanted = {"magnetisation": plan.system.has_field, "fermion_sign": plan.xi == BOSE}
        wanted["superfluid_fraction"] = plan.xi != FERMI and plan.system.dim > 1
        for name in (k for k in (*REPORTED, "superfluid_fraction") if wanted.get(k, True)):
            for part, value in vars(self._sampled(name)).items():
                values[f"{name}_{part}".removesuffix("_mean")] = value
        return widened(values, spacing, plan.system, plan.tau) | {
            **({"spacing_error": spacing} if spacing else {}),
            "unit": "trap",
            "beads": plan.steps * plan.propagator.beads,
            "seed": plan.seed,
            "chains": plan.chains,
            "sweeps": self.sweeps,
            "warmup_sweeps": max((group.warmup_sweeps for group in self.groups), default=0),
            "determinant": "stable" if is_stable else "none" if is_permuted else "plain",
            "non_finite": self.non_finite,
            "compile_seconds": self.compile_seconds,
            "warmup_seconds": self.warmup_seconds,
            "sampling_seconds": self.sampling_seconds,
            "warnings": self.warnings,
        }

    @cached_property
    def sign(self) -> Estimate:
        sign = average_sign(self.trace).estimate() if self.sweeps else UNKNOWN
        is_one = abs(sign.mean - 1) < ROUNDING  # The phase of two beads is 1, but for rounding.
        return Estimate(1.0, 0.0, 0.5, self.sweeps * self.plan.chains, 1.0) if is_one else sign

    @cached_property
    def last_paths(self) -> LastPaths:
        if not self.is_warm:
            raise InputError("The run has no paths before its warm-up is done.")
        action, trap = self.plan.action, self.plan.action.force.trap
        x = np.concatenate([group.x for group in self.groups], axis=-1)
        signs = [
            run_compiled(signs_of, 0, group.method.of(action).padded(), group.paths(action))
            for group in self.groups
        ]
        permutations = np.concatenate([group.permutation for group in self.groups], axis=-1)
        return LastPaths(
            trap.placed(x.swapaxes(0, 1)).transpose(3, 1, 2, 0),
            np.concatenate(signs),
            permutations.T if action.shape.is_permuted else None,
            action.shape.beads_per_step,
        )

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons to distrust the result. A sound run has none."""
        if not self.sweeps:
            return ["The run stopped before its first measurement."]
        # The Hamiltonian energy of the matched action is not for use, so it gets no warning.
        used = ESTIMATORS[1:] if self.plan.action.is_bounded else ESTIMATORS
        energies = {name: energy for name in used if (energy := self._energy(name))}
        unseen = [k for k, e in energies.items() if e.least > hypot(e.series.error, e.floor)]
        ratio = self._error_so_far / (self.plan.target_error or nan)
        needed = self.sweeps * ratio * ratio
        forecast = f": it would take about {needed:.1e} sweeps" if needed > 0 else ""
        return [
            *self.faults(*ESTIMATORS),
            *self._table.warnings,
            *diagnostics.encounter_warnings(unseen),
            *diagnostics.convergence_warnings(self.plan),
            *self._stopping_warnings(self._error_so_far, f"within the cap{forecast}"),
        ]

    def faults(self, *names: str, advice: Advice = FOR_SAMPLE) -> list[str]:
        """The warnings that bear on the energies `names`, of which the first is the main one."""
        found = diagnostics.chain_warnings(self.groups, self.sign, advice)
        found += self._non_finite_warnings()
        found += diagnostics.confinement_warnings(self.plan, self.groups)
        if (main := self._energy(names[0])) and main.is_noisy:
            parts = ("kinetic", "potential") if names[0] == "hamiltonian" else ()
            energies, others = (
                [e.series for e in map(self._energy, each) if e and e.is_noisy]
                for each in (names, parts)
            )
            others += [series] if (series := self._superfluid) and series.variance else []
            found += series_warnings(energies, main.plain, others, advice)
        return found

    def bin_means(self) -> dict[str, Annotated[np.ndarray, "bin chain"]]:
        """The means of the sign, and of the sign times each energy, over each bin of sweeps."""
        counts = self.trace.counts
        means = self.trace.sums[: len(counts)] / counts[:, None, None]
        names = {"sign": "sign"} | {f"sign_times_{name}": name for name in ESTIMATORS}
        return {name: means[:, ROWS.index(row)] for name, row in names.items()}

    def curves(self, seconds: float) -> tuple[Mapping[str, Distribution], Arrays]:
        if not self.sweeps:
            return super().curves(seconds)
        arrays: Arrays = {"trace_sweeps": (("trace_bin",), np.cumsum(self.trace.counts))}
        for name, values in self.bin_means().items():  # The first curve is the mean of all chains.
            curves = np.column_stack([values.mean(axis=1), values[:, :TRACED_CHAINS]])
            arrays[f"trace_{name}"] = ("trace_bin", "curve"), curves
        return self._distributions, arrays

    def draws(self) -> Arrays:
        if not self.sweeps:
            return {}
        size = self.trace.bin_size  # A draw is one full bin.
        means = {name: values[: self.sweeps // size].T for name, values in self.bin_means().items()}
        arrays: Arrays = {name: (("chain", "draw"), values) for name, values in means.items()}
        return arrays | {"sweeps_per_draw": ((), np.array(size))}

    @property
    def _error_so_far(self) -> float:
        return hypot(self._sampled("hamiltonian").error, self._table.spacing_error)

    @property
    def _table(self) -> TableEffects:
        return TableEffects.of([group.histograms for group in self.groups])

    def _sampled(self, name: str) -> Estimate:
        """An estimate without the Zeeman energy, and without the error of a table's spacing."""
        if name == "sign":
            return self.sign
        if name == "superfluid_fraction":
            return self._superfluid.estimate(ROUNDING) if self._superfluid else UNKNOWN
        energy = self._energy(name)
        found = energy.series.estimate(energy.floor, energy.least) if energy else UNKNOWN
        return UNKNOWN if found.error > DIVERGENT else found

    @cached_property
    def _superfluid(self) -> TimeSeries | None:
        """The series of 1 - I / I_classical, or None if the run cannot estimate it."""
        if not (self.plan.has_inertia and is_resolved(self.sign)):
            return None
        names, controlled = ("inertia", "classical_inertia"), self.plan.control_variates
        ratio = quotient(self.trace, *(series_of(self.trace, k, controlled) for k in names))
        return replace(ratio, mean=1 - ratio.mean)

    @cached_property
    def _energies(self) -> dict[str, _Energy]:
        """The observables that have been analysed so far. Each takes a regression."""
        return {}

    def _energy(self, name: str) -> _Energy | None:
        """The analysis of an observable, or None if the run cannot estimate it."""
        plan, is_defined = self.plan, name != "thermodynamic" or self.plan.propagator.is_thermal
        if name not in self._energies and is_defined and is_resolved(self.sign):
            plain = series_of(self.trace, name, controlled=False)
            if np.isnan(plain.mean):  # The run began before this observable was added.
                return None
            series = series_of(self.trace, name) if plan.control_variates else plain
            main = "thermodynamic" if plan.action.is_bounded else "hamiltonian"
            spread = series_of(self.trace, main, controlled=False).variance ** 0.5
            floor = ROUNDING * abs(series.mean) + spread * max(g.weight_error for g in self.groups)
            seen = self.pair_distribution, self.sweeps * plan.chains
            least = least_error(plan.action, name, *seen, series.multiples[FORCE_CONTROL])
            self._energies[name] = _Energy(series, plain, floor, least)
        return self._energies.get(name)

    @cached_property
    def _distributions(self) -> dict[str, Distribution]:
        parts = [group.histograms for group in self.groups]
        return distributions(self.plan.system, parts, is_resolved(self.sign)) if parts else {}


def sample(
    system: System,
    tau: float | None = None,
    propagator: Propagator | str | None = None,
    *,
    temperature: Temperature = None,
    steps: int | None = None,
    statistics: Statistics = "fermi",
    seed: int | None = None,
    sweeps: int | None = None,
    seconds: float | None = None,
    target_error: float | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    control_variates: bool = True,
) -> Run:
    """Path-integral Monte Carlo at a fixed number of beads.

    It stops at the first rule that is met, by default after 1000 sweeps. The same seed, chains and
    sweeps give the same result.

    A target alone is capped at a million sweeps. The run gives up early if the target is far out of
    reach, or, without `seconds`, if the sign is still unresolved after 16,384 sweeps.

    It takes up to 2000 particles and 4096 beads. The step tau / steps may be from 1e-6 to 1e4, but
    at most 100 for `exact` and 4 for `matched`, all divided by the highest frequency if that is
    above 1. It refuses a weight that cannot be normalised, such as that of an attractive singular
    force, and a pair potential with a step or a kink.

    Args:
        system: A system with any pair force, trap and field. In a field the sign is a phase.
        tau: The inverse temperature, in units of 1 / (hbar omega). A dressed propagator has its
            own.
        temperature: Such as "4K", in place of tau, for a system with a `trap`.
        propagator: With neither this nor `steps`, a pair with a small step error is chosen. With
            `steps` alone it is `pa`, or in a field `exact`. A field takes `matched` too.
        steps: The number of steps in a path. With a `propagator` alone it is 1.
        statistics: "fermi", "bose" or a number xi, which is the weight of each exchange. A field
            takes only fermions.
        seed: The seed of the random numbers. By default one is drawn, and the row reports it.
        sweeps: Stop after so many sweeps of each chain.
        seconds: Stop after sampling so long.
        target_error: Stop at this error of the Hamiltonian energy, in units of hbar omega.
        chains: The number of Markov chains. More of them use more cores.
        warmup: The most sweeps that the warm-up may take.
        control_variates: False gives the plain estimators.

    Returns:
        A `Run`, with energies in units of hbar omega. Their errors leave out the step: see `solve`.

    Examples:
        >>> run = fb.sample(fb.System(3), tau=4, steps=4, seed=1, sweeps=128)
        >>> round(run.hamiltonian.mean, 1)
        5.2
    """
    tau = inverse_temperature(system, tau, temperature)
    del temperature
    return warned(to_the_end(Run(make_plan(**locals()))))


def series_of(trace: Trace, observable: str, controlled: bool = True) -> TimeSeries:
    """The series of <sign observable> / <sign>, with or without the control variates."""
    controls = range(len(ROWS), len(trace.products) if controlled else 0)
    return signed_ratio(trace, ROWS.index(observable), controls)


def _next_look(sweeps: int) -> int:
    """The next count of sweeps at which the error is compared with its target.

    The counts are fixed, and grow by a quarter, so that the speed of the machine decides nothing.
    """
    look = FIRST_LOOK
    while look <= sweeps:
        look += look // 4 // MAX_BLOCK * MAX_BLOCK
    return look
