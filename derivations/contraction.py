"""The contraction identity, and its form for fermions."""

from itertools import product

import sympy as sp

from fermibeads import symbolic
from fermibeads.derivations.claims import require, same
from fermibeads.derivations.gaussians import integral, kernel, x, y
from fermibeads.derivations.page import Steps, display, scope, typeset


def derive() -> Steps:
    a, b, c = sp.symbols("a b c", positive=True)
    z = sp.Symbol("z", real=True)
    yield r"""\section{The contraction identity}\label{contraction}
        In one coordinate, with $T = p^2/2$ and $V = x^2/2$,"""
    yield display((r"\langle x|e^{-aT}|y\rangle", kernel(0, a, 0, x, y)))

    found = integral(kernel(0, a, b, x, z) * kernel(0, c, 0, z, y), z)
    exponent = sp.expand_log(sp.log(found), force=True)
    kappa = sp.cancel(1 / exponent.diff(x, y))
    nu, mu = (sp.cancel(-exponent.diff(end, 2) - 1 / kappa) for end in (x, y))
    same(found / kernel(nu, kappa, mu, x, y), 1)
    library = symbolic.kinetic(a) * symbolic.potential(b) * symbolic.kinetic(c)
    yield r"""The matrix element of $e^{-aT}e^{-bV}e^{-cT}$ is a Gaussian integral over the middle
        point. Its result, normalisation included, is the matrix element of
        $e^{-\nu V}e^{-\kappa T}e^{-\mu V}$ with"""
    yield display(
        (r"\kappa", same(library.kappa, kappa)),
        (r"\nu", same(library.nu, nu)),
        (r"\mu", same(library.mu, mu)),
    )

    for n in (2, 3):
        require(determinants_compose(n, n + 1), f"Andreief's identity for n = {n}")
    yield r"""In $D$ dimensions each coordinate contracts by itself. For $n$ fermions a kernel $f$
        becomes $f_A = \det f(r_i, r'_j)/n!$. Expand both determinants below and relabel the
        integration variables: the $n!^2$ terms fall into $n!$ equal groups, which gives
        Andr\'eief's identity
        \[ \int d^D z_1 \cdots d^D z_n\, \det f(r_i, z_j) \det g(z_i, r'_j)
           = n! \det \int d^D z\, f(r_i, z)\, g(z, r'_j). \]
        So $f_A g_A = (fg)_A$. A factor $e^{-bV}$ only scales the rows or the columns of a
        determinant, and therefore
        \[ e^{-aT}_A e^{-bV} e^{-cT}_A = e^{-\nu V} e^{-\kappa T}_A e^{-\mu V} \]
        with the same three coefficients for every $n$ and $D$."""
    yield scope(
        r"the Gaussian integral for all $a, b, c > 0$, and Andr\'eief's identity for $n = 2, 3$ "
        "with arbitrary kernels on $n + 1$ points",
        r"Andr\'eief's identity for integrals and every $n$",
    )


def determinants_compose(n: int, points: int) -> bool:
    """Andreief's identity for kernels of symbols, with a sum over points as the integral."""
    f = sp.Matrix(sp.symarray("f", (n, points)))
    g = sp.Matrix(sp.symarray("g", (points, n)))
    middles = map(list, product(range(points), repeat=n))
    total = sum(f[:, z].det("laplace") * g[z, :].det("laplace") for z in middles)
    return bool(sp.expand(total - sp.factorial(n) * (f * g).det("laplace")) == 0)


if __name__ == "__main__":
    print(typeset(derive()))
