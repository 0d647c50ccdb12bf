"""The limits of the average sign, confirmed by Monte Carlo."""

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


def derive() -> Steps:
    yield rf"""\section{{Confirmation by sampling}}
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
        is far from tight, since it counts all of the remainder as negative."""
    yield scope(
        "that each closed shell ends above 0.99, that no run breaks the bound, and that the open "
        "shell ends within four standard errors of its limit",
        "nothing. Sampling is evidence, not proof",
    )


if __name__ == "__main__":
    print(typeset(derive()))
