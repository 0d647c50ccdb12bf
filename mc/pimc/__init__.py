"""Path-integral Monte Carlo at a finite temperature and a fixed time step.

The weight of a path:

- `action` builds it from a propagator, as the `terms` of each bead and the `links` between beads.
- `dressed` and `matched` have the terms of the propagators with those names.
- `paths` is the interface to the exchange of particles.
- `determinant_paths` is that exchange for fermions, with the ratios of `determinants`.
- `permuted_paths` is that exchange for bosons, and for any other weight xi.

The compiled sampler:

- `moves` proposes the moves of single particles, and accepts or refuses them.
- `crank_nicolson` proposes and accepts moves of whole rings, where single beads are slow.
- `exchange_moves` proposes and accepts new permutations.
- `observables` measures a path. A new observable goes there.

A run:

- `plan` checks its arguments, `warmup` starts its chains, and `group` advances them.
- `run` has `sample` and its result, and `diagnostics` has the warnings of that result.
- `encounters` bounds the error from close pairs that the run never met.
- `step_errors` estimates the step error of the matched action, for the extrapolation.

The search for a better propagator:

- `optimisation` tunes the dressed propagator, and `evolution` tunes a family of few parameters.
"""
