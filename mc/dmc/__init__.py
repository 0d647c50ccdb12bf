"""Diffusion Monte Carlo and its trial states, for a ground state at a fixed time step.

The trial state:

- `trial` says which factors it is a product of, and stores them.
- `wave` has the interface of a factor, and multiplies the factors into a drift and a local energy.
- `slater` has the determinants, and `backflow` the displaced positions that they see.
- `shells` has the determinants of a round trap without backflow.
- `jastrow` has the factors without nodes, and `correlations` evaluates the chief of them.
- `tuning` lowers the energy of the trial state by stochastic reconfiguration.

The walk:

- `diffusion` moves the walkers, and accepts or refuses each move.
- `sweeps` does so for one electron at a time, where `shells` allows it.
- `walk` weighs the walkers, draws them anew, and measures the energy and the density.
"""
