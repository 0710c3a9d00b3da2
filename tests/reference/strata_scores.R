# The figures stored in tests/intervals/test_strata_scores.py, in test_agrees_with_ratesci.
# They came from ratesci::scoreci. This script does not call it, and works out the same score
# limits for a risk difference, with Mantel-Haenszel weights, from their definition.
source("tests/reference/common.R")

# Each row of `strata` has the exposed cases and non-cases, then the unexposed ones.
score_limits <- function(strata) {
  n <- cbind(strata[, 1] + strata[, 2], strata[, 3] + strata[, 4])
  weight <- n[, 1] * n[, 2] / rowSums(n)
  weight <- weight / sum(weight)
  estimate <- sum(weight * (strata[, 1] / n[, 1] - strata[, 3] / n[, 2]))

  # The variance of one stratum's difference, at its likeliest risks given the true difference.
  variance <- function(s, difference) {
    loglik <- function(p) sum(dbinom(strata[s, c(1, 3)], n[s, ], p + c(difference, 0), log = TRUE))
    possible <- c(max(0, -difference), min(1, 1 - difference))
    p <- optimize(loglik, possible, maximum = TRUE, tol = 1e-12)$maximum + c(difference, 0)
    sum(p * (1 - p) / n[s, ]) * sum(n[s, ]) / (sum(n[s, ]) - 1)
  }
  excess <- function(difference) {
    spread <- sum(weight^2 * sapply(seq_along(weight), variance, difference))
    (estimate - difference)^2 / spread - qchisq(0.95, 1)
  }
  sapply(c(-1, 1), function(end) {
    if (estimate == end) return(end)
    uniroot(excess, c(estimate + end * 1e-6, end * (1 - 1e-6)), tol = 1e-10)$root
  })
}

report("expected", score_limits(rbind(c(3, 17, 0, 20), c(2, 23, 0, 24), c(1, 14, 0, 16))))
report("expected", score_limits(rbind(c(1, 49, 0, 60), c(1, 50, 0, 45))))
report("expected", score_limits(rbind(c(0, 50, 0, 60), c(0, 51, 0, 45))))
report("expected", score_limits(rbind(c(5, 0, 0, 6), c(4, 0, 0, 4))))
