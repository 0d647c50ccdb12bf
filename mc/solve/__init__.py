"""The energy of the Hamiltonian itself: runs at several time steps, extrapolated to a zero step.

- `solution` has what every method of `solve` shares.
- `extrapolated` chooses the next run, and takes the limit by the fit of `analysis.extrapolation`.
- `thermal` does that with path integrals, and `ground` with diffusion Monte Carlo.
- `integration` solves at many tau, and `integral` makes a free energy of their energies.
- `classical` gives the partition function at the hot end of that integral.
"""
