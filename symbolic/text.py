"""Closed forms as plain text that `sympy.sympify` reads back, however long they are."""

from collections.abc import Iterable

import sympy as sp
from flint import fmpz
from sympy.printing.str import StrPrinter

GROUP = 50  # Python's parser gives up on a sum of a few thousand terms, but not on groups of them
CHUNK = 4000  # nor does it read an integer of more than 4300 digits


def text(expression: sp.Expr) -> str:
    """The expression on one line, each sum in rising order."""
    return str(_Printer({"order": "none"}).doprint(expression))


def rising(terms: Iterable[sp.Expr]) -> list[sp.Expr]:
    """Terms by their power, or the multiple in their cosh or sinh. Factors by their last term.

    Those of a series go by the power of its variable first.
    """
    terms = list(terms)
    variables = [x for term in terms if getattr(term, "is_Order", False) for x in term.variables]

    def powers(term: sp.Expr) -> list[float]:
        factors = [factor.as_base_exp() for factor in sp.Mul.make_args(term)]
        return [sum(float(k) for base, k in factors if base == x) for x in variables]

    return sorted(terms, key=lambda t: (_rank(t)[0] == 4, variables and powers(t), _rank(t)))


def decimal(integer: int) -> str:
    """str(integer), without Python's limit on its length."""
    return str(fmpz(integer))


def _rank(term: sp.Expr) -> tuple[int, float, str]:
    if not isinstance(term, sp.Expr) or term.is_Order:
        return 4, 0, ""
    _, rest = term.as_coeff_Mul()
    base, exponent = rest.as_base_exp()
    if rest.is_Number:
        return 0, 0, ""
    if base.is_Symbol and exponent.is_Rational:
        return 1, float(exponent), base.name
    if base.is_Function and len(base.args) == 1:
        return 2, float(base.args[0].as_coeff_Mul()[0]), type(base).__name__
    return (3, *max(map(_rank, base.args))[1:]) if base.args else (1, 0, "")


def _sum(terms: list[str]) -> str:
    if len(terms) <= GROUP:
        return " + ".join(terms)
    half = len(terms) // 2
    return f"({_sum(terms[:half])}) + ({_sum(terms[half:])})"


class _Printer(StrPrinter):  # type: ignore[misc]
    def _print_Add(self, expr: sp.Add, order: object = None) -> str:
        return _sum([self._print(term) for term in rising(expr.args)]).replace("+ -", "- ")

    def _print_MatrixBase(self, expr: sp.MatrixBase) -> str:
        return f"Matrix({self._print(expr.tolist())})"

    def _print_Integer(self, expr: sp.Integer) -> str:
        digits = decimal(abs(expr.p))
        if len(digits) > CHUNK:
            ends = range(len(digits), 0, -CHUNK)
            chunks = ((digits[max(0, end - CHUNK) : end].lstrip("0"), end) for end in ends)
            digits = (
                "(" + " + ".join(f"{c}*10**{len(digits) - end}" for c, end in chunks if c) + ")"
            )
        return "-" + digits if expr.p < 0 else digits
