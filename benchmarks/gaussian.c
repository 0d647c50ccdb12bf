/* The forces for i-PI: a round trap in the plane, and the pair potential height exp(-r^2 / width^2).
   Each of `beads` configurations has n particles with three coordinates, of which z is not used. */
#include <math.h>

void forces(int beads, int n, double height, double width, const double *restrict q,
            double *restrict energy, double *restrict f) {
    double rate = 1 / (width * width);
    for (int m = 0; m < beads; m++, q += 3 * n, f += 3 * n) {
        double v = 0;
        for (int i = 0; i < 3 * n; i += 3) {
            double fx = -q[i], fy = -q[i + 1];
            v += (fx * fx + fy * fy) / 2;
            for (int j = 0; j < i; j += 3) {
                double x = q[i] - q[j], y = q[i + 1] - q[j + 1];
                double phi = height * exp(-rate * (x * x + y * y)), push = 2 * rate * phi;
                v += phi;
                fx += push * x, fy += push * y;
                f[j] -= push * x, f[j + 1] -= push * y;
            }
            f[i] = fx, f[i + 1] = fy, f[i + 2] = 0;
        }
        energy[m] = v;
    }
}
