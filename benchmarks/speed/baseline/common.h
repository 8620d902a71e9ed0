/* Random numbers and resampling, shared by the scalar baselines. */
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* The least ratio of a conditioned hazard to the true one. Clipping at 0 would bias the filter. */
#define FLOOR 0.3

typedef struct { uint64_t s[4]; } Rng;

/* SplitMix64 spreads one seed over the state. */
static Rng seeded(uint64_t seed) {
    Rng rng;
    for (int k = 0; k < 4; k++) {
        uint64_t z = (seed += 0x9e3779b97f4a7c15);
        z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
        z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
        rng.s[k] = z ^ (z >> 31);
    }
    return rng;
}

/* xoshiro256+, on the open interval (0, 1). */
static inline double uniform(Rng *rng) {
    uint64_t *s = rng->s, bits = s[0] + s[3], shifted = s[1] << 17;
    s[2] ^= s[0];
    s[3] ^= s[1];
    s[1] ^= s[2];
    s[0] ^= s[3];
    s[2] ^= shifted;
    s[3] = (s[3] << 45) | (s[3] >> 19);
    return (int64_t)(bits >> 11 | 1) * 0x1p-53;
}

static inline double exponential(Rng *rng) { return -log(uniform(rng)); }

/* fmax is a library call, for the sake of its rule on NaN. This is one instruction. */
static inline double larger(double a, double b) { return a > b ? a : b; }

/* Systematic resampling. The weights add up to `total`, which is above 0. */
static inline void resample(Rng *rng, int n, const double *weights, double total, int *ancestors) {
    double step = total / n, point = uniform(rng) * step, sum = weights[0];
    for (int i = 0, j = 0; i < n; i++, point += step) {
        while (sum < point && j < n - 1) sum += weights[++j];
        ancestors[i] = j;
    }
}
