"""The pieces of a derivation's LaTeX. Text is LaTeX already; anything else is typeset by SymPy."""

from collections.abc import Iterable, Iterator, Sequence
from inspect import cleandoc

import sympy as sp

Steps = Iterator[str]


def display(*equations: Sequence[object]) -> str:
    """Equations side by side, each given as its sides."""
    return r"\[ " + r", \qquad ".join(" = ".join(map(_math, e)) for e in equations) + r" \]"


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A centred table, with a heading of text over each column."""
    cells = ([c if isinstance(c, str) else rf"$\displaystyle {_math(c)}$" for c in r] for r in rows)
    tall = r"\rule[-2.6ex]{0pt}{6.6ex}"
    lines = [" & ".join(r) + (tall if r"\frac" in "".join(r) else "") + r" \\" for r in cells]
    top = [rf"\begin{{center}}\begin{{tabular}}{{{'c' * len(head)}}}", " & ".join(head) + r" \\"]
    return "\n".join([*top, r"\hline", *lines, r"\end{tabular}\end{center}"])


def scope(checked: str, argued: str) -> str:
    """What the machine has checked, and what rests on the text."""
    return cleandoc(rf"""
        \par\smallskip{{\small\noindent\textbf{{Checked by machine:}} {checked}.
        \par\noindent\textbf{{Argued:}} {argued}.\par}}""")


def typeset(steps: Iterable[str]) -> str:
    """Runs a derivation to its end, so that nothing is printed of one that fails."""
    return "\n".join(map(cleandoc, steps))


def _math(side: object) -> str:
    return side if isinstance(side, str) else str(sp.latex(side))
