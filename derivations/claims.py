"""Checking a claim. A false one raises `FalseClaim`, also under `python -O`."""

import sympy as sp


class FalseClaim(ArithmeticError):
    """A step of a derivation does not hold."""


def require(holds: object, claim: str) -> None:
    if not holds:
        raise FalseClaim(f"Not shown: {claim}.")


def same(found: sp.Expr, claimed: sp.Expr) -> sp.Expr:
    """Returns `claimed` once its difference from `found` has been reduced to zero, exactly."""
    difference = sp.sympify(found - claimed).rewrite([sp.sinh, sp.cosh, sp.tanh], sp.exp)
    if sp.expand(sp.numer(sp.together(difference))) != 0 and sp.simplify(difference) != 0:
        raise FalseClaim(f"Not shown: {found} = {claimed}.")
    return claimed
