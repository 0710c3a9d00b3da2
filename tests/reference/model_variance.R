# The figures stored in tests/variance/test_model_variance.py, in
# test_weights_and_clusters_match_r_survey. The survey is simulated.
suppressPackageStartupMessages(library(survey))
source("tests/reference/common.R")

d <- read.csv("tests/data/simulated_survey.csv")
d <- transform(
  d,
  f = 1 * (sex == "f"), f0 = (sex == "f") * (1 - x), yf0 = y * (sex == "f") * (1 - x),
  m = 1 * (sex == "m"), m0 = (sex == "m") * (1 - x), ym0 = y * (sex == "m") * (1 - x)
)

for (cluster in c("site", "None")) {
  design <- svydesign(if (cluster == "site") ~site else ~1, weights = ~w, data = d)

  # A saturated model needs no fit: each sex gets the risk of its unexposed.
  totals <- svytotal(~ y + f + f0 + yf0 + m + m0 + ym0, design)
  found <- svycontrast(totals, quote(1 - (f * yf0 / f0 + m * ym0 / m0) / y))
  cat("y ~ x * sex, cluster", cluster, "\n")
  report("  paf", coef(found))
  report("  se", SE(found))

  found <- standardised(y ~ x + age + sex, d, d$w, "x", 0)
  fit <- svyglm(y ~ x + age + sex, design, family = quasibinomial(), epsilon = 1e-14)
  cat("y ~ x + age + sex, cluster", cluster, "\n")
  report("  paf", found$estimates["paf"])
  report("  se", SE(svytotal(found$linearised, design))["paf"])
  report("  coefficient_se", SE(fit)["x"])
}
