/* A bootstrap filter for the measles model of He, Ionides and King (2010), in daily steps.
 *
 * It is tuned as a careful programmer would: what all particles share is worked out once a step,
 * small counts come by inversion and large ones by transformed rejection (Hörmann 1993), and
 * log-factorials come from a table or from Stirling's series.
 */
#include "common.h"

#define TABLED 1024
#define YEAR 365.25

enum { R0, LATENT, INFECTIOUS, AMPLITUDE, ALPHA, IOTA, COHORT, SIGMA, RHO, PSI, S0, E0, I0, MU };

typedef struct { double s, e, i, removed; } State;

static double log_factorials[TABLED];

static inline double log_factorial(double k) {
    if (k < TABLED) return log_factorials[(int)k];
    return (k + 0.5) * log(k) - k + 0.9189385332046727 + 1 / (12 * k);
}

/* Marsaglia's polar method, which makes two at a time. */
static inline double normal(Rng *rng) {
    static double spare = NAN;
    double x, y, square, kept = spare;
    if (kept == kept) return spare = NAN, kept;
    do {
        x = 2 * uniform(rng) - 1, y = 2 * uniform(rng) - 1, square = x * x + y * y;
    } while (square >= 1);
    double scale = sqrt(-2 * log(square) / square);
    return spare = y * scale, x * scale;
}

/* Marsaglia and Tsang (2000), with a scale of 1. */
static inline double gamma_draw(Rng *rng, double shape, double d, double c) {
    for (;;) {
        double x = normal(rng), v = 1 + c * x, u = uniform(rng);
        if (v <= 0) continue;
        v = v * v * v, x *= x;
        if (u < 1 - 0.0331 * x * x || log(u) < x / 2 + d * (1 - v + log(v)))
            return shape < 1 ? d * v * exp(log(uniform(rng)) / shape) : d * v;
    }
}

/* `log_q` is log(1 - p), which callers have at hand. */
static inline double binomial(Rng *rng, double n, double p, double log_q) {
    if (p > 0.5) return n - binomial(rng, n, 1 - p, log(p));
    if (n * p < 10) {
        double u = uniform(rng), k = 0;
        if (u <= 1 - n * p) return 0;
        double chance = exp(n * log_q), odds = p / (1 - p);
        while ((u -= chance) > 0 && k < n) chance *= (n - k) * odds / (k + 1), k++;
        return k;
    }
    double sd = sqrt(n * p * (1 - p)), b = 1.15 + 2.53 * sd, a = -0.0873 + 0.0248 * b + 0.01 * p;
    for (;;) {
        double u = uniform(rng) - 0.5, v = uniform(rng), edge = 0.5 - fabs(u);
        double k = floor((2 * a / edge + b) * u + n * p + 0.5);
        if (edge >= 0.07 && v * b <= 0.92 * b - 4.2) return k;
        if (k < 0 || k > n) continue;
        double mode = floor((n + 1) * p);
        double ways = log_factorial(mode) + log_factorial(n - mode) - log_factorial(k) -
                      log_factorial(n - k);
        v *= (2.83 + 5.1 / b) * sd / (a / (edge * edge) + b);
        if (log(v) <= ways + (k - mode) * (log(p) - log_q)) return k;
    }
}

typedef struct { double mean, log_mean, none, a, b, squeeze, scale; } Poisson;

static Poisson poisson_of(double mean) {
    double b = 0.931 + 2.53 * sqrt(mean);
    return (Poisson){mean, log(mean), exp(-mean), -0.059 + 0.02483 * b, b,
                     0.9277 - 3.6224 / (b - 2), 1.1239 + 1.1328 / (b - 3.4)};
}

static inline double poisson(Rng *rng, const Poisson *law) {
    if (law->mean < 10) {
        double u = uniform(rng), chance = law->none, k = 0;
        while ((u -= chance) > 0 && chance > 0) chance *= law->mean / ++k;
        return k;
    }
    for (;;) {
        double u = uniform(rng) - 0.5, v = uniform(rng), edge = 0.5 - fabs(u);
        double k = floor((2 * law->a / edge + law->b) * u + law->mean + 0.43);
        if (edge >= 0.07 && v <= law->squeeze) return k;
        if (k < 0 || (edge < 0.013 && v > edge)) continue;
        v *= law->scale / (law->a / (edge * edge) + law->b);
        if (log(v) <= k * law->log_mean - law->mean - log_factorial(k)) return k;
    }
}

static void step(Rng *rng, const double *p, double t, double pop, double births, int n, State *x) {
    double day = fmod(t - 2 + YEAR, YEAR), mu = p[MU];
    bool in_term = (7 <= day && day <= 100) || (115 <= day && day <= 199) ||
                   (252 <= day && day <= 300) || (308 <= day && day <= 356);
    double season = in_term ? 1 + p[AMPLITUDE] * 0.2411 / 0.7589 : 1 - p[AMPLITUDE];
    double shape = 1 / (p[SIGMA] * p[SIGMA] * YEAR), d = shape + (shape < 1) - 1.0 / 3;
    double c = 1 / sqrt(9 * d), out_e = 1 / p[LATENT] + mu, out_i = 1 / p[INFECTIOUS] + mu;
    double leave_e = -expm1(-out_e), leave_i = -expm1(-out_i);
    double log_onset = log1p(-mu / out_e), log_removal = log1p(-mu / out_i);
    double contact = p[R0] * season * leave_i / pop / shape;
    bool enrols = 250.5 <= day && day < 251.5;
    Poisson entry = poisson_of(births * ((1 - p[COHORT]) / YEAR + p[COHORT] * enrols));
    for (State *end = x + n; x < end; x++) {
        double force = contact * pow(x->i + p[IOTA], p[ALPHA]) * gamma_draw(rng, shape, d, c);
        double from_s = binomial(rng, x->s, -expm1(-force - mu), -force - mu);
        double dying = mu / (force + mu);
        double infected = from_s ? from_s - binomial(rng, from_s, dying, log1p(-dying)) : 0;
        double from_e = binomial(rng, x->e, leave_e, -out_e);
        double from_i = binomial(rng, x->i, leave_i, -out_i);
        x->s += poisson(rng, &entry) - from_s;
        x->e += infected - from_e;
        x->i += from_e - binomial(rng, from_e, mu / out_e, log_onset) - from_i;
        x->removed += from_i - binomial(rng, from_i, mu / out_i, log_removal);
    }
}

static inline double density(const double *p, double cases, double removed) {
    double mean = p[RHO] * removed;
    if (cases != cases) return 1;
    if (mean == 0) return cases == 0;
    double scale = 1 / sqrt(2 * mean * (1 - p[RHO] + p[PSI] * p[PSI] * mean));
    if (cases == 0) return 0.5 * erfc((mean - 0.5) * scale);
    double gap = fabs(cases - mean);
    return 0.5 * (erfc((gap - 0.5) * scale) - erfc((gap + 0.5) * scale));
}

/* Rows are a week apart, and `pop` and `births` are daily. Gives the particles' steps. */
int64_t log_likelihood(const double *p, int rows, const double *cases, const double *pop,
                       const double *births, int n, bool guided, uint64_t seed, int repeats,
                       double *estimates) {
    (void)guided;
    for (int k = 0; k < TABLED; k++) log_factorials[k] = lgamma(k + 1);
    Rng rng = seeded(seed);
    State *x = malloc(n * sizeof *x), *before = malloc(n * sizeof *x);
    double *weights = malloc(n * sizeof *weights);
    int *ancestors = malloc(n * sizeof *ancestors);
    for (int repeat = 0; repeat < repeats; repeat++) {
        State first = {rint(pop[0] * p[S0]), rint(pop[0] * p[E0]), rint(pop[0] * p[I0]), 0};
        for (int k = 0; k < n; k++) x[k] = first;
        estimates[repeat] = 0;
        for (int row = 0; row < rows; row++) {
            for (int t = 7 * row; t < 7 * row + 7; t++) step(&rng, p, t, pop[t], births[t], n, x);
            double total = 0;
            for (int k = 0; k < n; k++) total += weights[k] = density(p, cases[row], x[k].removed);
            estimates[repeat] += log(total / n);
            if (total == 0) break;
            resample(&rng, n, weights, total, ancestors);
            memcpy(before, x, n * sizeof *x);
            for (int k = 0; k < n; k++) x[k] = before[ancestors[k]], x[k].removed = 0;
        }
    }
    free(x), free(before), free(weights), free(ancestors);
    return (int64_t)repeats * n * rows * 7;
}
