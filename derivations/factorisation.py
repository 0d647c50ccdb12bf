"""At a large width the link of any closed shell factorises."""

from itertools import islice

from fermibeads.derivations.claims import require, same
from fermibeads.derivations.links import (
    configurations,
    factorials,
    ground_sets,
    leading_term,
    link_series,
    quanta,
)
from fermibeads.derivations.page import Steps, scope, table, typeset

CLOSED = (4, 1), (3, 2), (6, 2), (10, 2), (4, 3), (10, 3)  # (n, dim)
PAIRS, REACH = 3, 1000


def derive() -> Steps:
    yield r"""\section{Every closed shell factorises}\label{factorisation}
        For a multi-index $\alpha$ let $r^\alpha$ be the monomial, $|\alpha|$ its degree and
        $\alpha!$ the product of the factorials of its exponents. Then
        $e^{s\cdot r/t} = \sum_\alpha t^{-|\alpha|} s^\alpha r^\alpha/\alpha!$, and
        the Cauchy--Binet formula turns the determinant into a sum over sets $A$ of $n$ monomials:
        \begin{equation}\label{expansion}
          \det e^{s_i\cdot r_j/t} = \sum_A t^{-|A|} \phi_A(s)\,\phi_A(r), \qquad
          \phi_A(r) = \frac{\det_{i,\,\alpha\in A} r_i^\alpha}{\sqrt{A!}},
        \end{equation}
        with $|A| = \sum_{\alpha\in A}|\alpha|$ and $A! = \prod_{\alpha\in A} \alpha!$.
        The sum converges absolutely,
        because the exponential series does. The polynomial $\phi_A$ is homogeneous of degree
        $|A|$, and not identically zero.

        Monomials of degree $k$ are as many as the oscillator's states in shell $k$. The least
        $|A|$ is therefore $q = E_0 - nD/2$, and the sets that reach it are as many as the ground
        states. A \emph{closed shell} has just one, $A_0$, which holds all monomials up to some
        degree. With $\phi = \phi_{A_0}$,
        \[ \det e^{s_i\cdot r_j/t} = t^{-q}\,\phi(s)\,\phi(r) + O(t^{-q-1}). \]
        In one dimension every $n$ is closed, and $\phi$ is a multiple of Vandermonde's
        determinant. As a check that does not use (\ref{expansion}), the determinant is expanded
        in $1/t$ by elimination over the rationals. In each case below all terms before $t^{-q}$
        vanish, and the next is exactly $\phi(s)\phi(r)$:"""
    rows = []
    for n, dim in CLOSED:
        sets = ground_sets(n, dim)
        require(len(sets) == 1, f"{n} fermions close a shell in {dim} dimensions")
        rows.append((n, dim, leading_order(n, dim), factorials(sets[0])))
    yield table(["$n$", "$D$", "$q$", "$A_0!$"], rows)
    yield scope(
        f"the table, each row at {PAIRS} pairs of configurations with random integer coordinates "
        rf"up to $\pm{REACH}$. That is exact at those points, but no identity in symbols",
        r"(\ref{expansion}) for all $n$, $D$ and configurations",
    )


def leading_order(n: int, dim: int) -> int:
    """q, once the link is seen to start with t^-q times the sum over the ground sets."""
    q, stream = quanta(ground_sets(n, dim)[0]), configurations(n, dim, REACH)
    for s, r in islice(zip(stream, stream, strict=True), PAIRS):
        *earlier, leading = link_series(s, r, q)
        require(leading != 0 and not any(earlier), f"the link of {n} fermions starts at t^-{q}")
        same(leading, leading_term(s, r))
    return q


if __name__ == "__main__":
    print(typeset(derive()))
