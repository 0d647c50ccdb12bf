"""The trial state of diffusion Monte Carlo: which factors it is a product of.

    in an open shell of a round trap    Jastrow x OpenShell
    in a sector of a harmonic trap      Jastrow x GaussianTail x OscillatorSlater
    in a sector of any confinement      Jastrow x Envelope x SplineSlater

A sector is an angular momentum or a set of parities. With parities there is also a `Collective`
factor. The first form is the dressed propagator's A(x, y) at a large tau, with backflow.
"""

from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from fermibeads.mc.backend.arrays import Numbers
from fermibeads.mc.dmc.backflow import BACKFLOW_SIZE
from fermibeads.mc.dmc.jastrow import Collective, Envelope, GaussianTail, Jastrow
from fermibeads.mc.dmc.slater import OpenShell, OscillatorSlater, Slater, SplineSlater, spin_states
from fermibeads.mc.dmc.wave import TrialFactor, Wave, reduced
from fermibeads.mc.hamiltonian.forces import Force
from fermibeads.mc.hamiltonian.trap import Confined, Trap
from fermibeads.mc.state import Stored, arrays_of, filled
from fermibeads.model import Dressing, System
from fermibeads.model.oscillator import Expansion, OneBody, is_circular, open_shell
from fermibeads.model.splines import Spline


@dataclass(frozen=True, eq=False)
class Trial:
    """A trial state psi, which is the product of its `factors`."""

    jastrow: Jastrow
    others: tuple[TrialFactor, ...]
    slater: Slater

    @classmethod
    def first(
        cls, system: System, expansion: Expansion, outer: Dressing, rng: np.random.Generator
    ) -> Self:
        """The state that tuning starts from: an expansion's determinants, and a backflow of 0."""
        if expansion.label is None:
            return cls(Jastrow.first(system, outer, None), (), _open_shell(system, expansion, rng))
        # Unless the trap is round, the orbitals have the right tails, and U must not change them.
        outer = outer if is_circular(system) else replace(outer, trap=1)
        return cls(Jastrow.first(system, outer, expansion.label), *_sector(expansion))

    @property
    def factors(self) -> tuple[TrialFactor, ...]:
        return self.jastrow, *self.others, self.slater

    @property
    def has_backflow(self) -> bool:
        """Whether the determinants have a backflow to tune."""
        return self.slater.backflow.size > 0

    def without_backflow(self) -> Self:
        """The state whose determinants see the electrons where they are."""
        return replace(self, slater=replace(self.slater, backflow=np.empty(0)))

    @property
    def has_collective(self) -> bool:
        """Whether one of the factors is a `Collective` one."""
        return any(isinstance(factor, Collective) for factor in self.others)

    def with_collective(self, x: np.ndarray) -> Self:
        """The state with a `Collective` factor that is 1 as yet, and suits these walkers."""
        return replace(self, others=(Collective.suited_to(x), *self.others))

    @property
    def parameters(self) -> np.ndarray:
        """The parameters of all factors in a row. Those of U are first, and the amplitudes last."""
        return np.concatenate([factor.parameters for factor in self.factors])

    def with_parameters(self, parameters: np.ndarray) -> Self:
        """The state with another row of `parameters`."""
        parts = np.split(parameters, np.cumsum([len(f.parameters) for f in self.factors]))
        moved: Numbers = [f.with_parameters(x) for f, x in zip(self.factors, parts, strict=False)]
        return type(self)(moved[0], tuple(moved[1:-1]), moved[-1])

    def wave(self, system: System) -> Wave:
        """psi and the Hamiltonian of the system, in the form that compiled code takes."""
        trap, one = Trap(np.array(system.axes, float) ** 2), OneBody.of(system)
        if landscape := system.landscape:  # A walk needs no derivatives, so a kink stays sharp.
            trap = Confined(trap.squares, landscape.confinement, landscape.centre)
        force = replace(Force.of(reduced(system)), trap=trap)
        functions = [factor.function(system) for factor in self.factors]
        return Wave(functions, force, one.frequency, one.field, self.slater.entries(system))

    def state(self) -> Stored:
        """The numbers of all factors, as a run file stores them."""
        arrays = {k: v for factor in self.factors for k, v in arrays_of(factor, "outer").items()}
        return {"outer": asdict(self.jastrow.outer)} | arrays

    @classmethod
    def restored(cls, arrays: Stored) -> Self:
        """The trial state in a run file. The names of the arrays tell which factors it has."""
        kinds: list[Numbers] = [Jastrow, Collective] if "collective" in arrays else [Jastrow]
        if "splines" in arrays:
            kinds += Envelope, SplineSlater
        else:
            kinds += (GaussianTail, OscillatorSlater) if "occupied" in arrays else (OpenShell,)
        arrays = {"phases": 0 * arrays["amplitudes"], **arrays}  # Real amplitudes need have none.
        jastrow, *others, slater = (
            filled(kind, arrays, outer=Dressing(**arrays["outer"])) for kind in kinds
        )
        return cls(jastrow, tuple(others), slater)


def _open_shell(system: System, expansion: Expansion, rng: np.random.Generator) -> OpenShell:
    """The fillings of an open shell, with the amplitudes that are lowest at a weak force.

    A stronger force may favour another symmetry, so a random sum of all states of the right spin is
    added, in proportion to the strength.
    """
    states = spin_states(open_shell(system.species, system.dim))
    mixed = states @ rng.standard_normal(states.shape[1])
    mixed *= Force.of(reduced(system)).coupling / np.linalg.norm(mixed)
    lowest = expansion.amplitudes[np.lexsort(expansion.occupied.T[::-1])]
    amplitudes = lowest + np.copysign(1, lowest @ mixed) * mixed
    return OpenShell(
        backflow=np.zeros(BACKFLOW_SIZE),
        amplitudes=amplitudes / np.linalg.norm(amplitudes),
        orbitals=np.asarray(expansion.orbitals),
    )


def _sector(expansion: Expansion) -> tuple[tuple[TrialFactor], Slater]:
    """The determinants of a sector, after the factor that gives their orbitals their tails."""
    occupied, amplitudes, orbitals = expansion.occupied, expansion.amplitudes, expansion.orbitals
    phases = np.zeros(len(amplitudes))
    if np.iscomplexobj(amplitudes):
        # Products of the same orbitals share one phase, so that real amplitudes can keep the spin.
        alike = (np.sort(occupied)[:, None] == np.sort(occupied)).all(axis=-1)
        phases = np.angle(amplitudes[(alike * abs(amplitudes)).argmax(axis=1)])
    shared: dict[str, Numbers] = {
        "backflow": np.zeros(BACKFLOW_SIZE),
        "amplitudes": (amplitudes * np.exp(-1j * phases)).real,
        "spread": float(expansion.spread),
        "occupied": occupied,
        "phases": phases,
    }
    if not isinstance(orbitals, Spline):
        return (GaussianTail(),), OscillatorSlater(orbitals=orbitals, **shared)
    values, mesh = orbitals
    table = np.array([values.real, values.imag] if np.iscomplexobj(values) else [values])
    return (Envelope(splines=table, mesh=mesh),), SplineSlater(splines=table, mesh=mesh, **shared)
