"""From the recursion to a closed form, to a JAX kernel, to a Monte Carlo run that agrees."""

import math
from pathlib import Path

import fermibeads as fb

n, tau, steps = 3, 4, 4
folder = Path("build/demo")
folder.mkdir(parents=True, exist_ok=True)

print(f"1. The energy of {n} fermions in a 2D trap, derived exactly:\n")
closed = fb.symbolic.energy(n, dim=2)
print(f"   E(w) = {closed}\n\n{fb.symbolic.latex(closed, f'E_{n}')}\n")
(folder / "energy.tex").write_text(fb.symbolic.latex(closed, f"E_{n}", document=True))
print(f"   A document for pdflatex is in {folder / 'energy.tex'}.\n")

print(f"2. A JAX kernel generated from it is in {folder / 'energy.py'}.\n")
(folder / "energy.py").write_text(fb.numeric.kernel_source(n, 2))
kernel = fb.numeric.energy_kernel(n, dim=2)

# A step e of the primitive approximation has cosh(u) = 1 + e^2/2 and gamma^2 = 1 + e^2/4.
e = tau / steps
w, gamma = steps * math.acosh(1 + e**2 / 2), math.sqrt(1 + e**2 / 4)
exact = {
    "hamiltonian": float(kernel(w)) * (gamma + 1 / gamma) / 2,
    "thermodynamic": float(kernel(w)) / gamma,
}

print(f"3. Monte Carlo with {steps} beads at tau = {tau}, against that kernel:\n", flush=True)
run = fb.sample(fb.System(n), tau, fb.pa(), steps=steps, seed=1, control_variates=False)
worst = 0.0
for name, value in exact.items():
    estimate = getattr(run, name)
    sigmas = abs(estimate.mean - value) / estimate.error
    worst = max(worst, sigmas)
    print(f"   {name:14} sampled {estimate}, kernel {value:.6f}: {sigmas:.1f} errors apart")
print(f"   average sign   {run.sign}")
raise SystemExit(0 if worst <= 4 else "The sampler and the kernel disagree.")
