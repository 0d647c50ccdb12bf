"""The reasons for which the numbers of a path-integral run may not be trusted."""

from collections.abc import Sequence

from fermibeads.mc.analysis import SIGNIFICANT, Estimate, is_resolved
from fermibeads.mc.chains import FOR_SAMPLE, MIN_SWEEPS, Advice
from fermibeads.mc.pimc.group import Group
from fermibeads.mc.pimc.plan import Plan
from fermibeads.model.arguments import FERMI

MIN_ACCEPTANCE = 0.02  # A chain that accepts fewer moves on some bead counts as stuck.
MAX_SIGN_R_HAT = 1.1  # A larger split R-hat of the sign means that the chains disagree on it.
RARELY_NEGATIVE = 0.99  # Above this sign, a few flips decide its R-hat and matter little.
MAX_WEIGHT_ERROR = 1e-4  # A larger rounding error of log |weight| may bias the results.


def chain_warnings(
    groups: Sequence[Group], sign: Estimate, advice: Advice = FOR_SAMPLE
) -> list[str]:
    """The warnings about the sampling itself, which bear on every quantity."""
    sweeps, found = groups[0].trace.sweeps, []
    stuck = sum(int((g.accepted.min(axis=0) < MIN_ACCEPTANCE * sweeps).sum()) for g in groups)
    if sign.mean < -SIGNIFICANT * sign.error:
        found.append(
            f"The average sign {sign} is negative, as the partition function can be for a negative "
            "xi, so no energy is claimed: lower tau, or take xi = -1/m with a whole m."
        )
    elif not is_resolved(sign):
        found.append(
            f"The average sign {sign} cannot be told from zero, so no energy is claimed: "
            "run longer, or use fewer steps."
        )
    if sweeps < MIN_SWEEPS:
        found.append(
            f"The run is too short to be judged: {sweeps} sweeps, not {MIN_SWEEPS} or more."
        )
    elif stuck:
        found.append(f"{stuck} chains are stuck: on some bead they accept almost no move.")
    elif sign.r_hat > MAX_SIGN_R_HAT and sign.mean < RARELY_NEGATIVE:
        found.append(
            f"The chains disagree on the sign (split R-hat {sign.r_hat:.2f}): the run is too short "
            "for their autocorrelation, or they are stuck apart."
        )
    if not all(group.settled for group in groups):
        found.append(f"The warm-up reached its limit before the chains settled: {advice.warmup}.")
    if (error := max(group.weight_error for group in groups)) > MAX_WEIGHT_ERROR:
        found.append(
            f"Neither form of the determinant holds its accuracy (error {error:.0e}), so the "
            "results may be wrong: use more steps or fewer particles."
        )
    return found


def confinement_warnings(plan: Plan, groups: Sequence[Group]) -> list[str]:
    """The warnings that the mean chain never crossed between wells, or that a kink is smoothed."""
    found, landscape = [], plan.system.landscape
    if plan.jumps.size and min(group.jumps for group in groups) < 1:
        found.append(
            "The chains hardly cross between the wells, so the share of the particles in each may "
            "be that of their start."
        )
    if landscape and landscape.smooth != landscape.confinement:
        spacing = landscape.smooth.spline.mesh[1].max()  # type: ignore[attr-defined]
        found.append(f"The confinement has a kink, which is rounded off over {spacing:.1g}.")
    return found


def encounter_warnings(unseen: Sequence[str]) -> list[str]:
    """A warning for the energies to which close pairs may add more than their scatter shows."""
    text = (
        f"The run met too few close pairs, so the error of the {' and the '.join(unseen)} "
        f"energy is widened to what they may add: {FOR_SAMPLE.rare_events}."
    )
    return [text] if unseen else []


def convergence_warnings(plan: Plan) -> list[str]:
    """A warning if the Hamiltonian energy has the wrong limit as the step e goes to zero.

    For a pair potential r^-p, the end factor of a step makes a hole of radius e^(1/p), whose
    kinetic energy is e^((D-2)/p). From p = 2 on, the true state has a wider hole of its own.
    """
    action, dim = plan.action, plan.system.dim
    is_kept_apart = plan.system.n == 1 or (len(plan.system.species), plan.xi) == (1, FERMI)
    if plan.steps == 1 or is_kept_apart or dim > 2 or action.is_bounded:
        return []
    power, is_bare = action.force.contact_power, not any(t.weight[0].any() for t in action.terms)
    if is_bare or not (0 < power < 2 or (power == 0 and dim == 1)):
        return []
    return [
        f"With this force between particles that meet in {dim}D the Hamiltonian energy does not "
        "converge as steps grow: it only bounds the ground state from above. For a temperature, "
        "use solve."
    ]
