# pomp's bootstrap filter on the measles model, in daily steps, written as C snippets.
suppressMessages(library(pomp))
job <- jsonlite::fromJSON(file("stdin"))

one_day <- Csnippet("
  double day = fmod(t + 363.25, 365.25), exits[2], left[6];
  int in_term = (7 <= day && day <= 100) || (115 <= day && day <= 199) ||
                (252 <= day && day <= 300) || (308 <= day && day <= 356);
  double season = in_term ? 1 + amplitude * 0.2411 / 0.7589 : 1 - amplitude;
  double contact = R0 * season * -expm1(-1 / infectious - mu);
  exits[1] = mu;
  exits[0] = contact * pow(I + iota, alpha) / pop * rgammawn(sigma * sqrt(365.25), dt) / dt;
  reulermultinom(2, S, exits, dt, left);
  exits[0] = 1 / latent;
  reulermultinom(2, E, exits, dt, left + 2);
  exits[0] = 1 / infectious;
  reulermultinom(2, I, exits, dt, left + 4);
  S += rpois(births * ((1 - cohort) / 365.25 + cohort * (250.5 <= day && day < 251.5)));
  S -= left[0] + left[1];
  E += left[0] - left[2] - left[3];
  I += left[2] - left[4] - left[5];
  removed += left[4];
")
reports <- Csnippet("
  double mean = rho * removed, sd = sqrt(mean * (1 - rho + psi * psi * mean)) + 1e-12;
  lik = pnorm(cases + 0.5, mean, sd, 1, 0) - (cases > 0) * pnorm(cases - 0.5, mean, sd, 1, 0);
  if (give_log) lik = log(lik + 1e-300);
")
model <- pomp(
  data.frame(day = 7 * seq_along(job$cases), cases = job$cases),
  times = "day", t0 = 0,
  rprocess = euler(one_day, delta.t = 1), dmeasure = reports,
  rinit = Csnippet("S = rint(pop * s0); E = rint(pop * e0); I = rint(pop * i0); removed = 0;"),
  covar = covariate_table(
    day = seq_along(job$pop) - 1, pop = job$pop, births = job$births, times = "day"
  ),
  accumvars = "removed", statenames = c("S", "E", "I", "removed"),
  paramnames = names(job$params), params = unlist(job$params)
)

set.seed(1)
seconds <- Inf
for (round in seq_len(job$rounds)) {
  taken <- system.time(filtered <- pfilter(model, Np = job$state_particles))
  seconds <- min(seconds, taken[["elapsed"]])
}
result <- list(
  version = format(packageVersion("pomp")), seconds = seconds, log_likelihood = logLik(filtered)
)
cat(jsonlite::toJSON(result, auto_unbox = TRUE), "\n")
