"""Valid systems, as a user types them, are accepted wherever they belong."""

from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fermibeads as fb
from fermibeads.runs.grids import points_of
from fermibeads.runs.inputs import planned
from fermibeads.runs.study_files import read_study

TENTHS = [f"{k / 10}" for k in range(1, 31)]
numbers = st.sampled_from([*TENTHS, "1/3", "2", "1e-3", "0.001", "1e3", "0.07", ".5", "1.10"])


class Planned(BaseException):
    """Raised where the work would begin."""


@pytest.fixture
def accepted(cli, monkeypatch):
    def begin(*_, **__):
        raise Planned

    for name in "cli.stopping.finish", "methods.crosscheck.compared":
        monkeypatch.setattr(f"fermibeads.{name}", begin)

    def check(line):
        with pytest.raises(Planned):
            pytest.fail(f"{line}: {cli(line).err}")

    return check


@st.composite
def typed(draw):
    """Up, down, dim, the frequencies, and a tau that suits them."""
    dim, up = draw(st.integers(1, 3)), draw(st.integers(2, 4))
    axes = draw(st.lists(numbers, min_size=dim, max_size=dim) | numbers.map(lambda f: [f] * dim))
    tau = Fraction(draw(st.sampled_from(TENTHS))) / max(1, *map(Fraction, axes))
    return up, draw(st.integers(0, up)) * (dim > 1), dim, axes, tau


@settings(
    max_examples=25, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
@given(typed(), st.sampled_from(TENTHS))
def test_a_valid_system_is_accepted(accepted, tmp_path, system, strength):
    up, down, dim, axes, tau = system
    place = f"--up {up} --down {down} --dim {dim} --frequencies {','.join(axes)}"
    force = f"coulomb:strength={strength}"
    accepted(f"solve {place} --interaction {force} --tau {tau}")
    accepted(f"sample {place} --interaction {force} --tau {tau} --steps 4")
    accepted(f"check {place} --interaction harmonic:strength=0.01 --tau {tau} --steps 4")
    if dim > 1 and len(set(map(Fraction, axes))) == 1:
        accepted(f"solve {place} --interaction {force} --tau inf")
    text = f'up = {up}\ndown = {down}\ndim = {dim}\nfrequencies = "{",".join(axes)}"\n'
    Path(path := tmp_path / "s.toml").write_text(f'{text}interaction = "{force}"\ntau = "{tau}"')
    (point,) = points_of(read_study(path))
    assert planned(point).plan.system.axes == tuple(map(Fraction, axes))


@pytest.mark.parametrize("frequency", [*TENTHS, "0.001", "1000"])
def test_every_round_trap_can_be_planned(frequency):
    system = fb.System(2, interaction=fb.Coulomb(1), frequencies=[float(frequency)] * 2)
    assert fb.mc.make_plan(system, 1e-3, fb.pa()).system.is_round
