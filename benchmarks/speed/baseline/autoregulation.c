/* The bootstrap and guided filters (Algorithm 1, method 1) for the autoregulation model alone. */
#include "common.h"

#define GENES 10

/* The bound genes are GENES - dna. */
typedef struct { double rna, p, p2, dna; } State;

/* The change that each reaction makes. A table, as a branch on a random choice predicts badly. */
static const State CHANGE[8] = {
    {0, 0, -1, -1}, {0, 0, 1, 1},  {1, 0, 0, 0},  {0, 1, 0, 0},
    {0, -2, 1, 0},  {0, 2, -1, 0}, {-1, 0, 0, 0}, {0, -1, 0, 0},
};

/* One row: RNA and P + 2 P2, with the variances of their noise. */
typedef struct { double rna, protein, rna_variance, protein_variance; } Row;

static inline void hazards(const double *c, State x, double *h) {
    h[0] = c[0] * x.dna * x.p2;
    h[1] = c[1] * (GENES - x.dna);
    h[2] = c[2] * x.dna;
    h[3] = c[3] * x.rna;
    h[4] = c[4] * 0.5 * x.p * (x.p - 1);
    h[5] = c[5] * x.p2;
    h[6] = c[6] * x.rna;
    h[7] = c[7] * x.p;
}

/* Added in pairs: each event waits for these sums, and a chain of seven additions is slower. */
static inline double running_sums(const double *h, double *sums) {
    double pair = h[4] + h[5];
    sums[0] = h[0], sums[1] = h[0] + h[1];
    sums[2] = sums[1] + h[2], sums[3] = sums[1] + (h[2] + h[3]);
    sums[4] = sums[3] + h[4], sums[5] = sums[3] + pair;
    sums[6] = sums[3] + (pair + h[6]), sums[7] = sums[3] + (pair + (h[6] + h[7]));
    return sums[7];
}

static inline int fire(Rng *rng, const double *sums, State *x) {
    double point = uniform(rng) * sums[7];
    int r = 0;
    for (int k = 0; k < 7; k++) r += sums[k] < point;
    x->rna += CHANGE[r].rna;
    x->p += CHANGE[r].p;
    x->p2 += CHANGE[r].p2;
    x->dna += CHANGE[r].dna;
    return r;
}

static inline void simulate(Rng *rng, const double *c, State *x, double left, int64_t *events) {
    for (double h[8], sums[8];; ++*events) {
        hazards(c, *x, h);
        left -= exponential(rng) / running_sums(h, sums);
        if (left <= 0) return;
        fire(rng, sums, x);
    }
}

/* Returns the log of the path's weight. No reaction changes both observed sums, so the guide's
   covariance is diagonal and needs no solver. */
static inline double guide(Rng *rng, const double *c, State *x, double left, Row y,
                           int64_t *events) {
    for (double h[8], tilted[8], sums[8], exponent = 0, product = 1;; ++*events) {
        hazards(c, *x, h);
        double rna = (y.rna - x->rna - (h[2] - h[6]) * left)
                   / ((h[2] + h[6]) * left + y.rna_variance);
        double protein = (y.protein - x->p - 2 * x->p2 - (2 * (h[1] - h[0]) + h[3] - h[7]) * left)
                       / ((4 * (h[0] + h[1]) + h[3] + h[7]) * left + y.protein_variance);
        double q[8] = {
            larger(1 - 2 * protein, FLOOR), larger(1 + 2 * protein, FLOOR),
            larger(1 + rna, FLOOR),         larger(1 + protein, FLOOR),
            1,                              1,
            larger(1 - rna, FLOOR),         larger(1 - protein, FLOOR),
        };
        for (int r = 0; r < 8; r++) tilted[r] = h[r] * q[r];
        double plain = running_sums(h, sums), total = running_sums(tilted, sums);
        double wait = exponential(rng) / total;
        if (wait >= left) return exponent + (total - plain) * left - log(product);
        exponent += (total - plain) * wait;
        left -= wait;
        /* One logarithm for the whole path, unless the product nears the end of its range. */
        product *= q[fire(rng, sums, x)];
        if (product > 1e200 || product < 1e-200) exponent -= log(product), product = 1;
    }
}

/* `table` has the time, RNA and protein of each row; `sd` is the noise of the last two. */
static inline double filter(Rng *rng, const double *c, int rows, const double (*table)[3],
                            const double *sd, int n, bool guided, int64_t *events) {
    State *states = malloc(n * sizeof(State)), *moved = malloc(n * sizeof(State));
    double *weights = malloc(n * sizeof(double)), estimate = 0;
    int *ancestors = calloc(n, sizeof(int));
    states[0] = (State){.rna = 8, .p = 8, .p2 = 8, .dna = 5};
    for (int row = 0; row < rows; row++) {
        Row y = {table[row][1], table[row][2], sd[0] * sd[0], sd[1] * sd[1]};
        double length = row ? table[row][0] - table[row - 1][0] : 0, top = -INFINITY, total = 0;
        for (int i = 0; i < n; i++) {
            State x = states[ancestors[i]];
            double path = 0;
            if (guided) path = guide(rng, c, &x, length, y, events);
            else simulate(rng, c, &x, length, events);
            double rna = (y.rna - x.rna) / sd[0], protein = (y.protein - x.p - 2 * x.p2) / sd[1];
            weights[i] = path - 0.5 * (rna * rna + protein * protein);
            top = larger(top, weights[i]);
            moved[i] = x;
        }
        for (int i = 0; i < n; i++) total += weights[i] = exp(weights[i] - top);
        estimate += top + log(total / n / (2 * M_PI * sd[0] * sd[1]));
        resample(rng, n, weights, total, ancestors);
        State *spare = states;
        states = moved, moved = spare;
    }
    free(states), free(moved), free(weights), free(ancestors);
    return estimate;
}

/* Writes `repeats` log estimates, and returns the number of events simulated. */
int64_t log_likelihood(const double *rates, int rows, const double (*table)[3], const double *sd,
                       int n, bool guided, uint64_t seed, int repeats, double *estimates) {
    Rng rng = seeded(seed);
    int64_t events = 0;
    double c[8];
    memcpy(c, rates, sizeof c);
    for (int k = 0; k < repeats; k++)
        estimates[k] = guided ? filter(&rng, c, rows, table, sd, n, true, &events)
                              : filter(&rng, c, rows, table, sd, n, false, &events);
    return events;
}
