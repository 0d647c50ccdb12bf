import re

import pytest
import sympy as sp
from typesetting import article, needs_tex, overfull

import fermibeads as fb
from fermibeads.symbolic import epsilon, series

LINES = [
    "energy -n n --statistics xi --series hot --order 6",
    "error-terms --propagator suzuki-chin:alpha=alpha --order 8",
    "error-terms --propagator pa --order 8",
    "error-terms --propagator chin:t0=t0,a1=a1",
    "error-terms --propagator bb5 --order 6",
    "error-terms --propagator bb5:t2=a,t3=c,share=s --order 4",
    "partition-function -n n --dim 1 --statistics xi --series hot --order 10",
    "partition-function -n 1000 --series hot --order 10",
    "partition-function -n 1000 --dim 3 --series cold --order 6",
    "partition-function -n 4 --statistics xi --series cold",
    "heat-capacity -n 6 --series cold --order 8",
    "heat-capacity --up 3 --down 2 --field 1 --interaction harmonic:strength=0.1 --series hot",
    "energy -n 3 --field 1 --series cold --order 2",
    "energy -n 3 --frequencies 1,1.5 --field 0.8 --series cold --order 1",
    "energy -n 4 --propagator takahashi-imada --series step --order 6",
    "energy -n 2 --frequencies 1,2 --propagator suzuki-chin:alpha=a --series step",
    "energy -n 2 --propagator chin:t0=t0,a1=a1",
]


def test_text_reads_back(cli):
    n, xi, alpha = sp.symbols("n xi alpha")
    assert sp.sympify(cli(f"derive {LINES[0]}").out) == series("energy", n, order=6, statistics=xi)
    found = sp.sympify(cli("derive error-terms --propagator suzuki-chin:alpha=alpha").out)
    terms = {"T": 1, "V": 1} | fb.symbolic.error_terms(fb.suzuki_chin(alpha), 4)
    total = sum(c * epsilon ** (len(name) - 1) * sp.Symbol(name) for name, c in terms.items())
    assert (sp.expand(found.removeO() - total), found.getO()) == (0, sp.O(epsilon**6))


def test_terms_rise_and_commutators_are_written_out(cli):
    assert "[T,[T,V]]" in cli("derive error-terms --propagator pa --format latex").out
    powers = re.findall(
        r"w\*\*(\d+)", cli("derive energy -n n --dim 1 --series hot --order 11").out
    )
    assert list(map(int, powers)) == [3, 5, 7, 9, 11, 12]


@needs_tex
@pytest.mark.parametrize("lines", [LINES[:2], LINES[2:]], ids=["few", "rest"])
@pytest.mark.long_after(1)
def test_two_columns_have_no_overfull_line(cli, lines, tmp_path):
    fragments, documents = (
        {line: cli(f"derive {line} --format {form} --columns 2").out for line in lines}
        for form in ("latex", "document")
    )
    for pages in documents, {k: article(text, "twocolumn,12pt") for k, text in fragments.items()}:
        assert all("align*" in page for page in pages.values())
        assert not overfull(pages, tmp_path)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("energy -n 3 --order 4", "--order needs --series"),
        ("energy -n n", "in one dimension"),
        ("energy -n 2.5 --series hot", "whole number"),
        ("energy -n n --series cold", "depends on the symbols"),
        ("energy -n 2 --field B --dim D", "round unit trap"),
        ("energy -n w --series hot", "free name"),
        ("energy -n 3 --series hot --format python", "only in closed form"),
        ("energy -n 3 --dim D --format python", "a number for the symbol D"),
        ("energy -n 3 --propagator bb3:t=__import__", "free name"),
        ("energy -n 3 --propagator bb3:t=nan", "free name"),
        ("error-terms --propagator bb3:t=pi", "free name"),
        ("error-terms --propagator pa --order 1000000", "from 0 to 8"),
        ("error-terms --propagator dressed", "no list of stages"),
    ],
)
def test_refusals(cli, line, cause):
    said = cli(f"derive {line}")
    assert (said.code, said.out, cause in said.err) == (2, "", True), said.err
