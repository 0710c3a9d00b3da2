# The figures stored in tests/intervals/test_augmented.py, in test_check_values and
# test_check_value_for_pairs. No package has this interval, so this follows docs/methods.md.
source("tests/reference/common.R")

# Steps 3 to 5. `q1` is the unexposed share of cases and `left` is 1 - paf, both with the halves
# added. `v` is the covariance matrix of their logarithms, and `paf` is the ordinary estimate.
limits <- function(q1, left, v, paf) {
  q <- c(q1, q1 / left)
  variances <- c(v[1, 1], v[1, 1] + v[2, 2] - 2 * v[1, 2])
  hits <- (1 - q) / (variances * v[2, 2] / sum(variances))
  misses <- hits * (1 - q) / q
  less <- function(count) pmax(count - 1 / 6, count / 2)
  low <- qbeta(0.025, less(hits), misses + 1 / 6)
  high <- qbeta(0.975, hits + 1 / 6, less(misses))
  mover <- function(top, bottom, sign) {
    below <- bottom * (2 * q[2] - bottom)
    (prod(q) + sign * sqrt(prod(q)^2 - top * (2 * q[1] - top) * below)) / below
  }
  range(1 - mover(high[1], low[2], 1), 1 - mover(low[1], high[2], -1), paf)
}

# The delta method's covariance matrix of log(estimate(n)), for independent Poisson counts.
delta <- function(estimate, n) {
  slopes <- numDeriv::jacobian(function(log_n) log(estimate(exp(log_n))), log(n))
  slopes %*% (t(slopes) / n)
}

# Counts come in fours: exposed cases and non-cases, then unexposed ones, stratum by stratum.
cells <- expand.grid(y = 1:0, x = 1:0, s = 0:1)
with_halves <- function(n) {
  n + 0.5 * ave(n, cells$x, cells$s, FUN = sum) / ave(n, cells$x, FUN = sum)
}
unexposed_share <- function(n) weighted.mean(1 - cells$x, n * cells$y)

of_model <- function(n, design) {
  estimate <- function(n) {
    b <- logistic(y ~ x + s, cells, n)$coef
    left <- if (design == "cohort") {
      sum(n * plogis(b[1] + b[3] * cells$s)) / sum(n * cells$y)
    } else {
      weighted.mean(exp(-b[2] * cells$x), n * cells$y)
    }
    c(unexposed_share(n), left)
  }
  added <- with_halves(n)
  found <- estimate(added)
  limits(found[1], found[2], delta(estimate, added), 1 - suppressWarnings(estimate(n))[2])
}

of_strata <- function(n, design) {
  # Mantel-Haenszel's ratio, with the variance of its logarithm and the covariances of that
  # logarithm with the exposed and the unexposed cases.
  pooled <- function(n) {
    a <- n[c(1, 5)]
    b <- n[c(2, 6)]
    u <- n[c(3, 7)]
    d <- n[c(4, 8)]
    size <- a + b + u + d
    if (design == "cohort") {
      r <- sum(a * (u + d) / size)
      s <- sum(u * (a + b) / size)
      variance <- sum(((a + b) * (u + d) * (a + u) - a * u * size) / size^2) / (r * s)
      with_cases <- c(1 - sum(a * u / size) / s, -sum(a * d / size) / r)
    } else {
      r <- a * d / size
      s <- b * u / size
      variance <- sum(((a + d) / sum(r) + (b + u) / sum(s)) / size * (r / sum(r) + s / sum(s))) / 2
      with_cases <- c(1, -1)
    }
    list(ratio = sum(r) / sum(s), variance = variance, with_cases = with_cases)
  }
  estimate <- function(n) {
    q1 <- unexposed_share(n)
    c(q1, q1 + (1 - q1) / pooled(n)$ratio)
  }
  added <- with_halves(n)
  found <- estimate(added)
  mh <- pooled(added)
  q1 <- found[1]
  cases <- sum(added * cells$y)
  both <- sum(c(-q1, 1 - q1) * mh$with_cases) / cases
  inner <- matrix(c(q1 * (1 - q1) / cases, both, both, mh$variance), 2) # of q1 and log(ratio)
  slopes <- rbind(c(1, 0), c(1 - 1 / mh$ratio, (q1 - 1) / mh$ratio)) / found
  v <- slopes %*% inner %*% t(slopes)
  if (design == "cohort") v[2, 2] <- max(v[2, 2], delta(estimate, added)[2, 2])
  limits(q1, found[2], v, 1 - estimate(n)[2])
}

studies <- list(
  ORDINARY = c(4, 2, 6, 18, 3, 1, 2, 9),
  NO_UNEXPOSED_CASE = c(8, 10, 0, 10, 7, 6, 0, 4)
)
for (name in names(studies)) {
  for (design in c("case_control", "cohort")) {
    report(paste(name, design, "of_strata"), of_strata(studies[[name]], design))
    report(paste(name, design, "of_model"), of_model(studies[[name]], design))
  }
}

# Pairs with both exposed, only the case, only the control, and neither. Half an exposed case and
# half an unexposed one are added, and pairs of one exposure get a thousandth of the others' share.
estimate <- function(n) c(n[3] + n[4], n[3] + n[4] + (n[1] + n[2]) * n[3] / n[2]) / sum(n)
pairs <- c(3, 6, 0, 6)
exposed <- c(2 * pairs[1] / 1000, pairs[2] + pairs[3])
unexposed <- c(pairs[2] + pairs[3], 2 * pairs[4] / 1000)
added <- pairs + 0.5 * c(exposed / sum(exposed), unexposed / sum(unexposed))
found <- estimate(added)
report("pairs", limits(found[1], found[2], delta(estimate, added), 1 - estimate(pairs)[2]))
