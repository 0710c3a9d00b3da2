# The figures stored in tests/designs/test_doubly_robust.py, on the Rotterdam study.
#
# paf = 1 - sum(w g) / sum(w Y), with g = m + D (Y - m) / p. D marks those at the reference of every
# exposure, p is the fitted chance of D, and m is the fitted risk at the reference.
source("tests/reference/common.R")

women <- transform(
  survival::rotterdam,
  big = 1 * (size != "<=20"), high = 1 * (grade == 3), w = 1 + pid %% 3
)

doubly_robust <- function(exposures, w = rep(1, nrow(women)), cluster = NULL) {
  covariates <- c("age", "meno", "year")
  data <- transform(women, year = year - 1990) # centred only for the arithmetic's sake
  data$D <- 1 * (rowSums(data[exposures]) == 0)
  outcome <- logistic(reformulate(c(exposures, covariates), "death"), data, w)
  propensity <- logistic(reformulate(covariates, "D"), data, w)

  x0 <- outcome$x
  x0[, exposures] <- 0
  m <- plogis(drop(x0 %*% outcome$coef))
  p <- plogis(drop(propensity$x %*% propensity$coef))
  y <- data$death
  g <- m + data$D * (y - m) / p
  ratio <- sum(w * g) / sum(w * y)

  # A person moves sum(w g) directly, and through the coefficients of each model.
  by_outcome <- colSums(x0 * w * (1 - data$D / p) * m * (1 - m))
  by_propensity <- colSums(propensity$x * w * (m - g) * (1 - p))
  moved <- g + outcome$influence %*% by_outcome + propensity$influence %*% by_propensity
  influence <- w * (ratio * y - moved) / sum(w * y)
  if (is.null(cluster)) return(c(1 - ratio, sqrt(sum(influence^2))))
  totals <- rowsum(influence, cluster)
  c(1 - ratio, sqrt(sum(totals^2) * length(totals) / (length(totals) - 1)))
}

report("big: paf, bse", doubly_robust("big"))
report(
  "big and high, with weights and clusters: paf, bse",
  doubly_robust(c("big", "high"), women$w, women$year)
)
