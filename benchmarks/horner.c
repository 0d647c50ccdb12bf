// E_n(w) = ground + b Q'/Q + dim sum_k k b^k / (1 - b^k), by Horner's rule on blocks of values.
#include <math.h>

#define LANES 32  // values at once; `count` must be a multiple

void energies(const double *q, long terms, long n, long dim, double ground, const double *w,
              double *energy, long count) {
    for (long start = 0; start < count; start += LANES) {
        double b[LANES], gap[LANES], value[LANES] = {0}, slope[LANES] = {0};
        double power[LANES], rest[LANES] = {0}, modes[LANES] = {0};
#pragma omp simd
        for (int i = 0; i < LANES; i++)
            b[i] = exp(-w[start + i]), gap[i] = -expm1(-w[start + i]), power[i] = 1;
        for (long j = terms - 1; j >= 0; j--)
#pragma omp simd
            for (int i = 0; i < LANES; i++)
                slope[i] = slope[i] * b[i] + value[i], value[i] = value[i] * b[i] + q[j];
        for (long k = 1; k <= n; k++)
#pragma omp simd
            for (int i = 0; i < LANES; i++) {
                rest[i] += power[i] * gap[i], power[i] *= b[i];
                modes[i] += k * power[i] / rest[i];
            }
        for (int i = 0; i < LANES; i++)
            energy[start + i] = ground + b[i] * slope[i] / value[i] + dim * modes[i];
    }
}
