"""Gaussian kernels and integrals in one coordinate."""

import sympy as sp

from fermibeads.derivations.claims import require

x, y = sp.symbols("x y", real=True)


def kernel(nu: sp.Expr, kappa: sp.Expr, mu: sp.Expr, left: sp.Expr, right: sp.Expr) -> sp.Expr:
    """<left| exp(-nu V) exp(-kappa T) exp(-mu V) |right>."""
    exponent = nu * left**2 + (left - right) ** 2 / kappa + mu * right**2
    return sp.exp(-exponent / 2) / sp.sqrt(2 * sp.pi * kappa)


def integral(gaussian: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The integral over the real line, by completing the square."""
    front, rest = gaussian.as_independent(variable, as_Add=False)
    exponential = sp.powsimp(rest)
    require(exponential.func == sp.exp, f"{gaussian} is a Gaussian")
    a, b, c = map(sp.factor, sp.Poly(exponential.exp, variable).all_coeffs())
    require(a.is_negative, f"the integral of {gaussian} converges")
    return front * sp.sqrt(-sp.pi / a) * sp.exp(sp.factor(c - b**2 / (4 * a)))
