"""Bosons with the Gaussian force in 2D by i-PI, as the baseline of exchange.py.

i-PI runs the path-integral molecular dynamics of Feldman and Hirshberg, J. Chem. Phys. 159, 154107
(2023). It loads this file as its potential, so the compiled forces of gaussian.c need no socket,
and all beads take one call. Its atomic units are trap units, and z is held at zero.
"""

import ctypes
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

__DRIVER_NAME__ = "custom"
__DRIVER_CLASS__ = "Forces"

STRENGTH, WIDTH = 3, 0.5
STEP = 0.04  # With 32 bosons, time steps of 0.08 and 0.13 raise the energy by 0.4% and 1.5%.
INPUT = """<simulation verbosity="quiet" safe_stride="1000000" threading="false">
  <output prefix="out">
    <properties stride="4" filename="energy" flush="0">[potential, virial_fq]</properties>
  </output>
  <total_steps>1000000000</total_steps>
  <total_time>{seconds}</total_time>
  <prng><seed>1</seed></prng>
  <ffdirect name="trap" pbc="false">
    <pes>custom</pes><pes_path>{forces}</pes_path><batch_size>{beads}</batch_size>
  </ffdirect>
  <system>
    <initialize nbeads="{beads}">
      <file mode="xyz" units="atomic_unit">start.xyz</file>
      <masses mode="manual" units="atomic_unit">{masses}</masses>
      <cell mode="abc">[100, 100, 100]</cell>
    </initialize>
    <forces><force forcefield="trap"/></forces>
    <ensemble><temperature units="atomic_unit">{temperature}</temperature></ensemble>
    <normal_modes propagator="bab"><nmts>1</nmts><bosons id="label">[H]</bosons></normal_modes>
    <motion mode="dynamics">
      <fixcom>false</fixcom><fixatoms_dof>{fixed}</fixatoms_dof>
      <dynamics mode="nvt" splitting="baoab">
        <timestep units="atomic_unit">{step}</timestep>
        <thermostat mode="pile_l"><tau units="atomic_unit">1</tau></thermostat>
      </dynamics>
    </motion>
  </system>
</simulation>
"""


class Forces:
    """The potential, in the form in which i-PI calls it for a batch of beads."""

    def __init__(self, **_):
        self.forces = ctypes.CDLL("./gaussian.so").forces

    def __call__(self, cells, positions):
        q, numbers = np.array(positions), (STRENGTH / (np.pi * WIDTH**2), WIDTH)
        energies, forces, virial = np.empty(len(q)), np.empty_like(q), np.zeros((3, 3))
        self.forces(
            *q.shape[:2], *map(ctypes.c_double, numbers), *(x.ctypes for x in (q, energies, forces))
        )
        return [(*each, virial, "") for each in zip(energies, forces, strict=True)]


def energy(n, tau, beads, seconds, step=STEP):
    """The virial estimator's mean and error, and the seconds after the first tenth of the run."""
    import pyerrors

    here, rng = Path(__file__).resolve(), np.random.default_rng(1)
    settings = {"masses": [1] * n, "temperature": 1 / tau, "fixed": list(range(2, 3 * n, 3))}
    text = INPUT.format(beads=beads, seconds=seconds, step=step, forces=here, **settings)
    start = "".join(f"H {x} {y} 0\n" for x, y in n**0.25 * rng.standard_normal((n, 2)) / 2)
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "input.xml").write_text(text)
        (Path(name) / "start.xyz").write_text(f"{n}\n\n{start}")
        options = ["-O3", "-march=native", "-ffast-math", "-shared", "-fPIC", "-o", "gaussian.so"]
        subprocess.run(["cc", *options, here.with_name("gaussian.c"), "-lm"], cwd=name, check=True)
        began, program = time.monotonic(), Path(sys.executable).with_name("i-pi")
        subprocess.run([program, "input.xml"], cwd=name, check=True, stdout=subprocess.DEVNULL)
        spent, (potential, virial) = time.monotonic() - began, np.loadtxt(f"{name}/out.energy").T
    found = pyerrors.Obs([(potential - virial)[len(virial) // 10 :]], ["run"])
    found.gamma_method()
    return found.value, found.dvalue, 0.9 * spent
