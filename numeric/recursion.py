"""The canonical sums by the recursion over cycles, for few fermions or any number of bosons."""

from fermibeads.model.progress import progress
from fermibeads.numeric.precision import Context, Real


def by_recursion(ctx: Context, n: int, dim: int, w: Real, bose: bool) -> tuple[Real, Real, Real]:
    """log Z and the mean and variance of the energy, with energies counted from n dim / 2.

    Z_m = (1/m) sum_k s_k Z_(m-k), where s_k = (+-1)^(k-1) / (1 - b^k)^dim. As Z_m is the t^m term
    of exp(sum_k s_k t^k / k), its derivative is Z_m' = sum_k s_k' Z_(m-k) / k, with ' = -d/dw.
    """
    cycles, first, second = [], [], []  # s_k, s_k' / k and s_k'' / k
    b, gap = ctx.exp(-w), -ctx.expm1(-w)
    power, rest = ctx.one, ctx.zero  # b^k and 1 - b^k
    for k in range(1, n + 1):
        power, rest = power * b, rest + power * gap
        occupation = power / rest
        cycles.append((1 if bose or k % 2 else -1) / rest**dim)
        first.append(cycles[-1] * dim * occupation)
        second.append(first[-1] * k * (1 + (dim + 1) * occupation))
    z, dz = [ctx.one], [ctx.zero]  # newest first
    with progress(f"Recursion to n = {n}") as report:
        for m in range(1, n):
            dz.insert(0, ctx.fdot(first, z))
            z.insert(0, ctx.fdot(cycles, z) / m)
            report((m / n) ** 2)
    total = ctx.fdot(cycles, z) / n
    mean = ctx.fdot(first, z) / total
    return ctx.log(total), mean, (ctx.fdot(second, z) + ctx.fdot(first, dz)) / total - mean**2
