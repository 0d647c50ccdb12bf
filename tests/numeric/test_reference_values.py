from fractions import Fraction

import pytest
from oracles import error
from references import label, table

import fermibeads as fb

CONTINUUM = table("continuum")


@pytest.mark.parametrize("row", CONTINUUM, ids=label)
def test_continuum(row):
    system, w = fb.System(int(row["n"]), dim=int(row["dim"])), Fraction(row["w"])
    found = fb.thermo(system, w, digits=32)
    for name in ("log_z", "energy", "heat_capacity"):
        assert not row[name] or error(getattr(found, name), row[name]) < 1e-31
    assert fb.energy(system, w) == float(row["energy"])


@pytest.mark.parametrize("row", [row for row in CONTINUUM if int(row["n"]) <= 110], ids=label)
@pytest.mark.long_after(5)
def test_continuum_by_kernel(row):
    size, w = (int(row["n"]), int(row["dim"])), float(row["w"])
    assert error(fb.numeric.energy_kernel(*size)(w), row["energy"]) < 1e-13
    expected = pytest.approx(float(row["log_z"]), rel=1e-13, abs=1e-13)
    assert fb.numeric.log_z_kernel(*size)(w) == expected


@pytest.mark.parametrize("estimator", ["hamiltonian", "thermodynamic"])
@pytest.mark.parametrize("row", table("discrete"), ids=label)
def test_discrete(row, estimator):
    pairs = fb.Harmonic(frequency=float(row["frequency"]))
    system = fb.System(int(row["up"]), int(row["down"]), int(row["dim"]), pairs)
    options = {"steps": int(row["steps"]), "estimator": estimator}
    arguments = float(row["tau"]), row["propagator"]
    assert error(fb.energy(system, *arguments, **options, digits=20), row[estimator]) < 5e-20
    assert error(fb.numeric.discrete_kernel(system, **options)(*arguments), row[estimator]) < 1e-13
