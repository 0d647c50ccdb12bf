"""The limits of the average sign, confirmed by Monte Carlo."""

import numpy as np

import fermibeads as fb
from fermibeads.derivations.average_sign import limit
from fermibeads.derivations.claims import require
from fermibeads.derivations.closed_shells import least_sign
from fermibeads.derivations.page import Steps, scope, table, typeset

STEPS, SWEEPS = 4, 128
SCANS = (
    (fb.System(2), (4, 100)),
    (fb.System(6), (4, 30)),
    (fb.System(10), (100,)),
    (fb.System(3, interaction=fb.Coulomb(1)), (4, 100)),
)
LARGE_STEPS = 4, 8, 16
BATCHES, PATHS = 20, 10_000


def derive() -> Steps:
    yield rf"""\section{{Confirmation by sampling}}\label{{sampled}}
        These runs take {STEPS} steps of PA in two dimensions, with {SWEEPS} sweeps of each chain.
        Brackets hold one standard error, and a bare 1 means that no negative path was met."""
    rows = []
    for system, taus in SCANS:
        closed = fb.symbolic.ground_state(fb.System(system.n)).degeneracy == 1
        target = 1 if closed else float(limit(STEPS))
        for tau in taus:
            run = fb.sample(system, tau, fb.pa(), steps=STEPS, seed=1, sweeps=SWEEPS)
            sign, name = run.sign, f"n = {system.n}, tau = {tau}"
            require(not run.warnings, f"the run at {name} is sound")
            bound = least_sign(system.n, 2, tau, STEPS) if closed and system.solvable else -1
            require(sign.mean + 4 * sign.error >= bound, f"the sign at {name} obeys the bound")
            force = "none" if system.solvable else "$1/r$"
            shown = f"{bound:.4f}" if bound > 0 else ""
            rows.append((system.n, force, tau, str(sign), shown, f"{target:.4g}"))
        reached = sign.mean > 0.99 if closed else abs(sign.mean - target) < 4 * sign.error
        require(reached, f"the sign at {name}, {sign}, is near its limit {target}")
    yield table(["$n$", "pair force", r"$\tau$", "sign", r"bound (\ref{bound})", "limit"], rows)
    yield rf"""The closed shells return to 1, and the open shell settles at the $s_{STEPS}$ of
        Section~\ref{{average}}. The bound is shown for free closed shells where it is positive. It
        is far from tight, since it counts all of the remainder as negative.

        \paragraph{{The rate.}} Nor is the theorem's $\epsilon^{{-2}}$ the true rate. For three free
        fermions, draw the beads of {BATCHES * PATHS} paths independently from $d\mu$, and weight
        each path by its determinants. The last column is the power of $\epsilon$ between a row and
        the one above."""
    losses = np.array([lost_sign(step) for step in LARGE_STEPS])
    powers = np.diff(np.log(losses[:, 0])) / np.diff(np.log(LARGE_STEPS))
    require(all(powers < -4), "the sign of three fermions returns much faster than its bound")
    rates = []
    slopes = ["", *(f"${power:.1f}$" for power in powers)]
    for step, (loss, error), slope in zip(LARGE_STEPS, losses, slopes, strict=True):
        most = 1 - least_sign(3, 2, STEPS * step, STEPS)
        require(loss < most, f"the sign at the step {step} obeys the bound")
        rates.append((step, f"{loss:.7f}", f"{error:.7f}", f"{most:.2f}", slope))
    yield table([r"$\epsilon$", r"$1 - \bar s$", "error", "its bound", "power"], rates)
    yield r"""The power should approach $-6$. A link turns negative only where
        $\phi(x_m)\phi(x_{m+1})$ is as small as $R_m$, a fraction $\epsilon^{-2}$ of its usual size.
        Such paths are that rare, and their weight is smaller by the square of that fraction."""
    yield scope(
        "that each closed shell ends above 0.99, that no run breaks the bound, that the open "
        "shell ends within four standard errors of its limit, and that each power is below $-4$",
        "the power $-6$, and only as an estimate. Sampling is evidence, not proof",
    )


def lost_sign(step: float) -> tuple[float, float]:
    """1 - sign of three free fermions in the plane under PA, and its error, with no chain."""
    rng, sums = np.random.default_rng(0), []
    for _ in range(BATCHES):
        x = rng.normal(size=(PATHS, STEPS, 3, 2)) / np.sqrt(step + 2 / step)
        links = np.linalg.det(np.exp(x @ np.roll(x, 1, axis=1).swapaxes(2, 3) / step))
        weights = links.prod(axis=1)
        sums.append(((abs(weights) - weights).sum(), abs(weights).sum()))
    lost, total = np.transpose(sums)
    loss = lost.sum() / total.sum()
    return float(loss), float(np.std(lost - loss * total, ddof=1) * BATCHES**0.5 / total.sum())


if __name__ == "__main__":
    print(typeset(derive()))
