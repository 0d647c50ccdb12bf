"""Z_n in the symbols z_k, the partition functions of one particle at k times tau."""

import sympy as sp
from sympy.utilities.iterables import partitions

from fermibeads.model.arguments import Statistics
from fermibeads.model.errors import check_length, flag, whole
from fermibeads.symbolic.closed_forms import exchange_weight

MAX_CYCLES = 40  # 37,338 terms
MAX_DETERMINANT = 200


def cycle_form(
    n: int, *, statistics: Statistics | sp.Symbol = "fermi", determinant: bool = False
) -> sp.Expr:
    r"""$Z_n$ of free particles in any trap, in the symbols $z_k = Z_1(k \tau)$.

    Args:
        n: The number of particles, of one spin.
        statistics: "fermi", "bose", a number xi or a symbol.
        determinant: Whether to give an n by n determinant over n!, which `.doit()` expands.

    Returns:
        A SymPy expression, with no unit.

    Examples:
        >>> 6 * fb.symbolic.cycle_form(3)
        z_1**3 - 3*z_1*z_2 + 2*z_3
    """
    determinant, weight = flag("determinant", determinant), exchange_weight(statistics)
    n = whole("n", n, 1, MAX_DETERMINANT if determinant else MAX_CYCLES)
    check_length("xi", [weight], n if determinant else n * int(sp.partition(n)))
    xi, z = sp.sympify(weight), sp.symbols(f"z_:{n + 1}")
    if determinant:
        matrix = sp.ImmutableMatrix(
            n, n, lambda i, j: z[i - j + 1] if j <= i else -xi * j if j == i + 1 else 0
        )
        return sp.Determinant(matrix) / sp.factorial(n)
    # One term for each way to part n into m_k cycles of length k.
    return sp.Add(
        *(
            sp.Mul(*((xi ** (k - 1) * z[k] / k) ** m / sp.factorial(m) for k, m in lengths.items()))
            for lengths in partitions(n)
        )
    )
