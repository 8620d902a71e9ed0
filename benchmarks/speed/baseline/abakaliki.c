/* The filters (Algorithm 1) and SMC² (Algorithm 2) for the Abakaliki outbreak alone.
   `remaining` is S + I on consecutive days, the first of which is the start. */
#include "common.h"

typedef struct { int s, i; } State;

/* The generator, the data and room for one step of a filter with `n` state particles. */
typedef struct {
    Rng rng;
    const int *remaining;
    bool guided;
    int n, *ancestors;
    double *weights;
    State *moved;
    int64_t events;
} Filter;

static void resize(Filter *f, int n) {
    f->n = n;
    f->ancestors = realloc(f->ancestors, n * sizeof(int));
    f->weights = realloc(f->weights, n * sizeof(double));
    f->moved = realloc(f->moved, n * sizeof(State));
}

static void release(Filter *f) { free(f->ancestors), free(f->weights), free(f->moved); }

/* One day of one path. Returns its weight, and gives up as soon as that must be 0. */
static inline double propagate(Filter *f, const double *c, State *x, int target) {
    double left = 1, exponent = 0, product = 1;
    int due = x->s + x->i - target;
    while (x->i > 0 && due >= 0) {
        double infection = c[0] * x->s * x->i, removal = c[1] * x->i, tilted = removal;
        /* Method 1 with no noise: the removals still due, over the time left. */
        if (f->guided) tilted = due ? larger(due / left, FLOOR * removal) : 0;
        double total = infection + tilted, wait = exponential(&f->rng) / total;
        exponent += (tilted - removal) * (wait < left ? wait : left);
        if (wait >= left) break;
        left -= wait;
        f->events++;
        if (uniform(&f->rng) * total < infection) x->s--, x->i++;
        else x->i--, due--, product *= removal / tilted;
    }
    return due ? 0 : f->guided ? product * exp(exponent) : 1;
}

/* Moves the state particles to `day`, and returns the estimate of that day's factor. */
static double step(Filter *f, const double *c, State *states, int day) {
    double total = 0;
    for (int i = 0; i < f->n; i++) {
        State x = states[i];
        total += f->weights[i] = propagate(f, c, &x, f->remaining[day]);
        f->moved[i] = x;
    }
    if (total == 0) return 0;
    resample(&f->rng, f->n, f->weights, total, f->ancestors);
    for (int i = 0; i < f->n; i++) states[i] = f->moved[f->ancestors[i]];
    return total / f->n;
}

/* The log estimate up to and including `last`, from a fresh start. */
static double run(Filter *f, const double *c, State *states, int last) {
    double estimate = 0;
    for (int i = 0; i < f->n; i++) states[i] = (State){.s = 118, .i = 1};
    for (int day = 1; day <= last && estimate > -INFINITY; day++)
        estimate += log(step(f, c, states, day));
    return estimate;
}

/* Writes `repeats` log estimates, and returns the number of events simulated. */
int64_t log_likelihood(const double *c, int days, const int *remaining, int n, bool guided,
                       uint64_t seed, int repeats, double *estimates) {
    Filter f = {.rng = seeded(seed), .remaining = remaining, .guided = guided};
    State *states = malloc(n * sizeof(State));
    resize(&f, n);
    for (int k = 0; k < repeats; k++) estimates[k] = run(&f, c, states, days - 1);
    release(&f), free(states);
    return f.events;
}

/* Algorithm 2. Both priors are Gamma, with these rates and this shape. */

static const double PRIOR_RATE[2] = {1e4, 1e2};
#define PRIOR_SHAPE 10

typedef struct { double c[2], log_likelihood; } Particle;

/* Particle k's state particles start at states[k * n]. */
typedef struct { int size; Particle *particles; double *weights; State *states; } Population;

/* A normal law for log c, with the Cholesky factor [[a, 0], [b, d]] of its covariance. */
typedef struct { double mean[2], a, b, d; } Gaussian;

static double normalise(Population *p) {
    double total = 0;
    for (int k = 0; k < p->size; k++) total += p->weights[k];
    for (int k = 0; k < p->size; k++) p->weights[k] /= total;
    return total;
}

static double effective_size(const Population *p) {
    double squares = 0;
    for (int k = 0; k < p->size; k++) squares += p->weights[k] * p->weights[k];
    return 1 / squares;
}

static Gaussian fitted(const Population *p) {
    double x = 0, y = 0, xx = 0, xy = 0, yy = 0;
    for (int k = 0; k < p->size; k++) {
        double w = p->weights[k], u = log(p->particles[k].c[0]), v = log(p->particles[k].c[1]);
        x += w * u, y += w * v, xx += w * u * u, xy += w * u * v, yy += w * v * v;
    }
    double a = sqrt(xx - x * x), b = (xy - x * y) / a;
    return (Gaussian){{x, y}, a, b, sqrt(yy - y * y - b * b)};
}

static Particle propose(Rng *rng, Gaussian q) {
    double radius = sqrt(2 * exponential(rng)), angle = 2 * M_PI * uniform(rng);
    double u = radius * cos(angle), v = radius * sin(angle);
    return (Particle){.c = {exp(q.mean[0] + q.a * u), exp(q.mean[1] + q.b * u + q.d * v)}};
}

/* The log of posterior over proposal, both as densities of log c, up to a constant. */
static double log_ratio(Particle p, Gaussian q) {
    double x = log(p.c[0]), y = log(p.c[1]);
    double u = (x - q.mean[0]) / q.a, v = (y - q.mean[1] - q.b * u) / q.d;
    double prior = PRIOR_SHAPE * (x + y) - PRIOR_RATE[0] * p.c[0] - PRIOR_RATE[1] * p.c[1];
    return p.log_likelihood + prior + 0.5 * (u * u + v * v);
}

/* Step 3. Returns the share of moves accepted. */
static double resample_move(Filter *f, Population *p, int day) {
    Gaussian q = fitted(p);
    size_t bytes = f->n * sizeof(State);
    Particle *particles = malloc(p->size * sizeof(Particle));
    State *states = malloc(p->size * bytes);
    int *ancestors = malloc(p->size * sizeof(int)), accepted = 0;
    resample(&f->rng, p->size, p->weights, 1, ancestors);
    for (int k = 0; k < p->size; k++) {
        Particle old = p->particles[ancestors[k]], new = propose(&f->rng, q);
        new.log_likelihood = run(f, new.c, states + k * f->n, day);
        bool accept = -exponential(&f->rng) < log_ratio(new, q) - log_ratio(old, q);
        if (!accept) memcpy(states + k * f->n, p->states + ancestors[k] * f->n, bytes);
        particles[k] = accept ? new : old;
        p->weights[k] = 1.0 / p->size;
        accepted += accept;
    }
    free(p->particles), free(p->states), free(ancestors);
    p->particles = particles, p->states = states;
    return (double)accepted / p->size;
}

/* Doubles the state particles, weighing by new over old. Biased, since an estimate can be 0. */
static void exchange(Filter *f, Population *p, int day) {
    resize(f, 2 * f->n);
    p->states = realloc(p->states, (size_t)p->size * f->n * sizeof(State));
    for (int k = 0; k < p->size; k++) {
        Particle *particle = &p->particles[k];
        double new = run(f, particle->c, p->states + k * f->n, day);
        p->weights[k] *= exp(new - particle->log_likelihood);
        particle->log_likelihood = new;
    }
    normalise(p);
}

/* Writes the means of log c1 and log c2, their SDs and the log evidence. Returns the last `n`. */
int smc2(int days, const int *remaining, int size, int n, bool doubling, uint64_t seed,
         double *result) {
    Filter f = {.rng = seeded(seed), .remaining = remaining, .guided = true};
    Population p = {size, calloc(size, sizeof(Particle)), malloc(size * sizeof(double)),
                    malloc((size_t)size * n * sizeof(State))};
    resize(&f, n);
    for (int k = 0; k < size; k++) {
        for (int j = 0; j < 2; j++)
            for (int term = 0; term < PRIOR_SHAPE; term++)
                p.particles[k].c[j] += exponential(&f.rng) / PRIOR_RATE[j];
        run(&f, p.particles[k].c, p.states + k * n, 0);
        p.weights[k] = 1.0 / size;
    }
    double log_evidence = 0;
    for (int day = 1; day < days; day++) {
        for (int k = 0; k < size; k++) {
            if (p.weights[k] == 0) continue;
            double factor = step(&f, p.particles[k].c, p.states + k * f.n, day);
            p.particles[k].log_likelihood += log(factor);
            p.weights[k] *= factor;
        }
        log_evidence += log(normalise(&p));
        if (effective_size(&p) < 0.5 * size && resample_move(&f, &p, day) < 0.2 && doubling)
            exchange(&f, &p, day);
    }
    Gaussian q = fitted(&p);
    double summary[5] = {q.mean[0], q.mean[1], q.a, hypot(q.b, q.d), log_evidence};
    memcpy(result, summary, sizeof summary);
    release(&f), free(p.particles), free(p.weights), free(p.states);
    return f.n;
}
