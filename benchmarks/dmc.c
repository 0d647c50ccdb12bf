/* Speed baseline: textbook diffusion Monte Carlo for a closed shell of a round 2D dot, on one core.
 * One electron drifts and diffuses at a time, with a Metropolis test, fixed nodes and rank-one
 * updates of the inverse (Umrigar, Nightingale and Runge, J. Chem. Phys. 99, 2865 (1993)).
 *
 *   gcc -O3 -march=native -ffast-math -DK=3 dmc.c -o dmc -lm       K electrons of each spin
 *   ./dmc STRENGTH SEED                                            optimises ALPHA and BETA
 *   ./dmc STRENGTH SEED ALPHA BETA STEP SECONDS                    projects
 *
 * psi = det_up det_down exp(-ALPHA sum r^2 / 2 + sum_{i<j} a r_ij / (1 + BETA r_ij)), with Hermite
 * polynomials in the determinants and Kato's cusp a. Prints JSON; times are CPU seconds.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#ifndef WALKERS /* More walkers leave less of the bias of population control. */
#define WALKERS (K < 10 ? 256 : 128)
#endif
enum { N = 2 * K, ROOM = 4 * WALKERS, BLOCKS = 32, FRESH = 64 };
#define FOR(i, n) for (int i = 0; i < (n); i++)

/* inverse[s][i][a] times orbital a at electron i sums to 1. */
typedef struct { double x[N], y[N], inverse[2][K][K], energy, weight; } Walker;
typedef struct { double value[K], dx[K], dy[K]; } Orbitals;

static double strength, alpha, beta, cusp[2][N];
static int quanta[2][K], degree;
static Walker walkers[ROOM];
static uint64_t rng;

static double uniform(void) {
    uint64_t z = rng += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return ((z ^ z >> 31) >> 11) * 0x1p-53;
}

static void normals(double *a, double *b) {
    double s;
    do *a = 2 * uniform() - 1, *b = 2 * uniform() - 1; while ((s = *a * *a + *b * *b) >= 1 || !s);
    s = sqrt(-2 * log(s) / s), *a *= s, *b *= s;
}

static double now(void) { return (double)clock() / CLOCKS_PER_SEC; }

static void orbitals(double x, double y, Orbitals *o) {
    double h[2][K + 2], d[2][K + 2], root = sqrt(2 * alpha), u[2] = {root * x, root * y};
    FOR(c, 2) {
        h[c][0] = 1, h[c][1] = u[c], d[c][0] = 0;
        for (int m = 1; m <= degree; m++)
            h[c][m + 1] = u[c] * h[c][m] - m * h[c][m - 1], d[c][m] = m * root * h[c][m - 1];
    }
    FOR(a, K) {
        int m = quanta[0][a], n = quanta[1][a];
        o->value[a] = h[0][m] * h[1][n], o->dx[a] = d[0][m] * h[1][n], o->dy[a] = h[0][m] * d[1][n];
    }
}

static double dot(const double *a, const double *b) {
    double sum = 0;
    FOR(k, K) sum += a[k] * b[k];
    return sum;
}

/* Gauss-Jordan elimination of the transposed matrix, with pivoting. */
static void invert(Walker *w) {
    FOR(s, 2) {
        double m[K][2 * K];
        Orbitals o;
        FOR(i, K) {
            orbitals(w->x[s * K + i], w->y[s * K + i], &o);
            FOR(a, K) m[a][i] = o.value[a], m[a][K + i] = a == i;
        }
        FOR(c, K) {
            int best = c;
            for (int r = c; r < K; r++) if (fabs(m[r][c]) > fabs(m[best][c])) best = r;
            double over = 1 / m[best][c], row[2 * K];
            FOR(k, 2 * K) row[k] = m[best][k] * over, m[best][k] = m[c][k], m[c][k] = row[k];
            FOR(r, K) if (r != c) { double f = m[r][c]; FOR(k, 2 * K) m[r][k] -= f * row[k]; }
        }
        FOR(i, K) FOR(a, K) w->inverse[s][i][a] = m[i][K + a];
    }
}

/* The terms of the exponent that hold electron i, if it were at (x, y): their sum, its gradient
 * and Laplacian, the Coulomb energy of those pairs, and the derivative by beta. */
typedef struct { double value, dx, dy, laplacian, coulomb, by_beta; } Exponent;

static inline Exponent exponent(const Walker *w, int i, double x, double y) {
    double value = 0, dx = 0, dy = 0, laplacian = 0, coulomb = 0, by_beta = 0;
    const double *a = cusp[i / K];
    FOR(j, N) {
        double u = x - w->x[j], v = y - w->y[j], other = j != i;
        double r = sqrt(u * u + v * v + (1 - other)), d = 1 + beta * r, both = other / (r * d);
        double t = r * both, slope = a[j] * t * both;
        value += a[j] * r * t, dx += slope * u, dy += slope * v, coulomb += d * both;
        laplacian += slope * (1 - 2 * beta * r * t), by_beta -= a[j] * r * r * t * t;
    }
    return (Exponent){value - alpha * (x * x + y * y) / 2, dx - alpha * x, dy - alpha * y,
                      laplacian - 2 * alpha, strength * coulomb, by_beta};
}

/* The Laplacian of a closed shell's determinant of polynomials is zero. */
static double local_energy(const Walker *w, double scores[2]) {
    double energy = 0;
    scores[0] = scores[1] = 0;
    FOR(i, N) {
        Orbitals o;
        orbitals(w->x[i], w->y[i], &o);
        Exponent e = exponent(w, i, w->x[i], w->y[i]);
        const double *row = w->inverse[i / K][i % K];
        double r2 = w->x[i] * w->x[i] + w->y[i] * w->y[i];
        double cross = e.dx * (e.dx + 2 * dot(o.dx, row)) + e.dy * (e.dy + 2 * dot(o.dy, row));
        energy += (r2 + e.coulomb - e.laplacian - cross) / 2;
        scores[0] -= r2 / 2, scores[1] += e.by_beta / 2;
    }
    return energy;
}

/* What a drift adds up to in one step, which stays finite at a node. */
static void drifted(double step, double *vx, double *vy) {
    double f = 2 * step / (1 + sqrt(1 + 2 * step * (*vx * *vx + *vy * *vy)));
    *vx *= f, *vy *= f;
}

/* Tries each electron once, and returns the share of the diffusion that was accepted. */
static double sweep(Walker *w, double step) {
    double tried = 0, accepted = 0, root = sqrt(step);
    FOR(i, N) {
        double (*inverse)[K] = w->inverse[i / K], *row = inverse[i % K], kx, ky;
        Orbitals o;
        orbitals(w->x[i], w->y[i], &o);
        Exponent old = exponent(w, i, w->x[i], w->y[i]);
        double vx = old.dx + dot(o.dx, row), vy = old.dy + dot(o.dy, row);
        drifted(step, &vx, &vy), normals(&kx, &ky);
        double x = w->x[i] + vx + root * kx, y = w->y[i] + vy + root * ky, kick = kx * kx + ky * ky;
        orbitals(x, y, &o);
        double ratio = dot(o.value, row);
        tried += kick;
        if (ratio <= 0) continue;
        Exponent new = exponent(w, i, x, y);
        vx = new.dx + dot(o.dx, row) / ratio, vy = new.dy + dot(o.dy, row) / ratio;
        drifted(step, &vx, &vy);
        vx += x - w->x[i], vy += y - w->y[i];
        double odds = exp(2 * (new.value - old.value) + (kick - (vx * vx + vy * vy) / step) / 2);
        if (uniform() >= ratio * ratio * odds) continue;
        double column[K];
        FOR(a, K) column[a] = row[a] / ratio;
        FOR(j, K) { double f = dot(o.value, inverse[j]); FOR(a, K) inverse[j][a] -= f * column[a]; }
        FOR(a, K) row[a] = column[a];
        w->x[i] = x, w->y[i] = y, accepted += kick;
    }
    return accepted / tried;
}

static void start(void) {
    FOR(k, WALKERS) {
        Walker *w = walkers + k;
        double radius = cbrt(1 + strength * sqrt(N));
        FOR(i, N) normals(w->x + i, w->y + i), w->x[i] *= radius, w->y[i] *= radius;
        invert(w);
        FOR(t, 40) sweep(w, 0.2);
        w->weight = 1;
    }
}

/* Stochastic reconfiguration, averaged over its second half. */
static void optimise(void) {
    enum { STEPS = 200 };
    double mean[2] = {0, 0};
    FOR(t, STEPS) {
        double e = 0, o[2] = {0}, g[2] = {0}, s[3] = {0}, scores[2];
        FOR(k, WALKERS) {
            invert(walkers + k), sweep(walkers + k, 0.2);
            double energy = local_energy(walkers + k, scores);
            e += energy / WALKERS, s[2] += scores[0] * scores[1] / WALKERS;
            FOR(p, 2) o[p] += scores[p] / WALKERS, g[p] += energy * scores[p] / WALKERS;
            FOR(p, 2) s[p] += scores[p] * scores[p] / WALKERS;
        }
        FOR(p, 2) g[p] -= e * o[p], s[p] -= o[p] * o[p];
        s[2] -= o[0] * o[1];
        double rate = 0.1 / (s[0] * s[1] - s[2] * s[2]);
        double a = rate * (s[1] * g[0] - s[2] * g[1]), b = rate * (s[0] * g[1] - s[2] * g[0]);
        double shorter = fmin(1, 0.02 / fmax(fabs(a), fabs(b)));
        alpha -= shorter * a, beta -= shorter * b;
        if (t >= STEPS / 2) mean[0] += 2 * alpha / STEPS, mean[1] += 2 * beta / STEPS;
    }
    printf("{\"alpha\": %.5f, \"beta\": %.5f, \"seconds\": %.3f}\n", mean[0], mean[1], now());
}

/* One step of the population. Adds to sums of the weight and of the weight times the energy. */
static void generation(double step, double *best, double sums[2]) {
    static int count = WALKERS, age;
    static double total = WALKERS;
    double scores[2], cut = 0.2 * sqrt(N / step), trial = -log(total / WALKERS), energies = 0;
    total = 0, age++;
    FOR(k, count) {
        Walker *w = walkers + k;
        if (age % FRESH == 1) invert(w), w->energy = local_energy(w, scores);
        double time = step * sweep(w, step), before = fmax(fmin(w->energy - *best, cut), -cut);
        w->energy = local_energy(w, scores);
        w->weight *= exp(time * (trial - (before + fmax(fmin(w->energy - *best, cut), -cut)) / 2));
        total += w->weight, energies += w->weight * w->energy;
    }
    sums[0] += total, sums[1] += energies;
    *best += (energies / total - *best) * fmax(1.0 / age, step / 4);
    for (int k = count - 1, light = -1; k >= 0; k--) { /* heavy walkers split, and light ones join */
        Walker *w = walkers + k;
        if (w->weight > 2 && count < ROOM) w->weight /= 2, walkers[count++] = *w;
        else if (w->weight < 0.5 && light < 0) light = k;
        else if (w->weight < 0.5) {
            double both = w->weight + walkers[light].weight;
            if (uniform() * both > w->weight) *w = walkers[light];
            w->weight = both, walkers[light] = walkers[--count], light = -1;
        }
    }
}

static void project(double step, double seconds) {
    double best = 0, scores[2], sums[2] = {0}, means[BLOCKS], mean = 0, variance = 0;
    FOR(k, WALKERS) best += local_energy(walkers + k, scores) / WALKERS;
    for (double time = 0; time < 3; time += step) generation(step, &best, sums);
    double warm = now();
    FOR(b, BLOCKS) {
        sums[0] = sums[1] = 0;
        do generation(step, &best, sums); while (now() < warm + seconds * (b + 1) / BLOCKS);
        mean += (means[b] = sums[1] / sums[0]) / BLOCKS;
    }
    FOR(b, BLOCKS) variance += (means[b] - mean) * (means[b] - mean) / (BLOCKS * (BLOCKS - 1));
    printf("{\"energy\": %.8f, \"error\": %.8f, \"warmup\": %.3f, \"seconds\": %.3f}\n", mean,
           sqrt(variance), warm, now() - warm);
}

int main(int argc, char **argv) {
    if (argc != 3 && argc != 7) return fputs("See the top of dmc.c for the arguments.\n", stderr), 2;
    strength = atof(argv[1]), rng = strtoull(argv[2], NULL, 10) << 32;
    alpha = argc > 3 ? atof(argv[3]) : 0.8, beta = argc > 3 ? atof(argv[4]) : 0.6;
    for (int a = 0, shell = 0; a < K; degree = shell++)
        FOR(m, shell + 1) {
            if (a == K) return fputs("K must close a shell.\n", stderr), 2;
            quanta[0][a] = m, quanta[1][a++] = shell - m;
        }
    FOR(s, 2) FOR(j, N) cusp[s][j] = strength / (j / K == s ? 3 : 1);
    start();
    if (argc > 3) project(atof(argv[5]), atof(argv[6]));
    else optimise();
}
