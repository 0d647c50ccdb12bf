"""Exact algebra: closed forms, series, the algebra of operators, and LaTeX, as SymPy expressions.

The symbols are `w`, the algorithm's own imaginary time, `b` = exp(-w), `tau` and the step
`epsilon`. They have no assumptions, so `sympy.Symbol("w")` is the same symbol. Any parameter of a
system or a propagator may be a symbol of your own. The number of particles may be one in one
dimension and in a hot series, and `dim` may be one in the round unit trap. A formula holds where
the frequencies are positive and the trap binds. In a field it can be 0/0 where two modes are equal,
and its limit then holds.

These are the most particles of one spin:

- With one mode, 212, 150 and 122 in one, two and three dimensions.
- With two different frequencies 34, with three 12, and with a symbol for xi 68 in two dimensions.
- In distributions, and in forms in `tau` with several modes or a symbol for xi or `dim`, 25.
- In `cycle_form` 40, or 200 as a determinant.

A discrete energy in lowest terms may have a degree of about 20,000 in `tau`. Hot and cold series go
up to the order 40, series in the step to 12, and series in the coupling and error terms to 8. A
cold series takes symbols only for xi, and in a round trap for the frequency and the coupling.
"""

from fermibeads.symbolic.closed_forms import (
    cycle_form,
    energy,
    entropy,
    free_energy,
    ground_state,
    heat_capacity,
    magnetisation,
    modes,
    partition_function,
)
from fermibeads.symbolic.contraction import Contraction, gaussians, gradient, kinetic, potential
from fermibeads.symbolic.discrete import discrete_energy
from fermibeads.symbolic.distributions import density, pair_distribution
from fermibeads.symbolic.effective import error_terms, order_conditions
from fermibeads.symbolic.expansions import series
from fermibeads.symbolic.one_mode import b, epsilon, tau, w
from fermibeads.symbolic.printing import latex
from fermibeads.symbolic.steps import contract, rho_h, rho_t, step_series

__all__ = [
    "Contraction",
    "b",
    "contract",
    "cycle_form",
    "density",
    "discrete_energy",
    "energy",
    "entropy",
    "epsilon",
    "error_terms",
    "free_energy",
    "gaussians",
    "gradient",
    "ground_state",
    "heat_capacity",
    "kinetic",
    "latex",
    "magnetisation",
    "modes",
    "order_conditions",
    "pair_distribution",
    "partition_function",
    "potential",
    "rho_h",
    "rho_t",
    "series",
    "step_series",
    "tau",
    "w",
]
