# actuar's side of the benchmarks. Prints one line for each workload:
# its letter, its median time in seconds, and its answers.
suppressPackageStartupMessages(library(actuar))

points <- seq(0, 50, length.out = 1000)

# Panjer's recursion for the geometric sum of ladder heights at a loading of 10%.
panjer <- function(ladder, step, method) {
  masses <- discretize(ladder(x), from = 0, to = 100 + 2 * step, step = step, method = method)
  total <- suppressWarnings(aggregateDist(
    "recursive", model.freq = "geometric", model.sev = masses, prob = 1 / 11,
    x.scale = step, maxit = length(masses)
  ))
  function(u) 1 - total(u + step / 2)
}

# A rounded sum's distribution function belongs to the cell's edge, so average two edges.
centred <- function(ladder, step) {
  psi <- panjer(ladder, step, "rounding")
  (psi(1:100) + psi(1:100 - step)) / 2
}

lomax_ladder <- function(x) x / (1 + x)

# adjCoef looks these up by name, so they must be global.
claim <- function(x, y) mgfexp(x * y)
premium <- function(x) 2.6 * x - 0.2

workloads <- list(
  A = function() {
    ruin(
      claims = "exponential", par.claims = list(rate = c(1, 2), weights = c(0.5, 0.5)),
      wait = "exponential", par.wait = list(rate = 1), premium.rate = 0.975
    )(points)
  },
  # Time is rescaled to a premium of 1, the only one that actuar's fixed point allows for.
  B = function() {
    ruin(
      claims = "Erlang", par.claims = list(shape = 20, rate = 20),
      wait = "Erlang", par.wait = list(shape = 2, rate = 2 / 1.01), tol = 1e-13, maxit = 1e5
    )(points)
  },
  C = function() centred(lomax_ladder, 1 / 64),
  D = function() centred(function(x) levlnorm(x, -0.5, 1), 1 / 128),
  E = function() {
    c(panjer(lomax_ladder, 1 / 256, "upper")(1:100), panjer(lomax_ladder, 1 / 256, "lower")(1:100))
  },
  F = function() {
    adjCoef(
      claim, mgfexp(x, 2), premium, upper.bound = 1,
      reinsurance = "proportional", from = 0.4, to = 1, n = 100
    )(seq(0.4, 1, length.out = 100))
  }
)

for (name in commandArgs(trailingOnly = TRUE)) {
  answers <- workloads[[name]]()
  times <- c()
  while (length(times) < 3 || (sum(times) < 1 && length(times) < 200)) {
    start <- Sys.time()
    workloads[[name]]()
    times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  }
  cat(name, sprintf("%.17g", c(median(times), answers)), "\n")
}
