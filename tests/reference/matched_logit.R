# The figures stored in tests/fits/test_matched_logit.py and tests/variance/test_variance_choice.py.
library(survival)
source("tests/reference/common.R")

# test_fit_agrees_with_r, on simulated sets
sets <- read.csv("tests/data/simulated_sets.csv")
fit <- clogit(y ~ x + z + age + strata(set), sets, method = "exact")
report("params", coef(fit))
report("bse", sqrt(diag(vcov(fit))))
report("llf", logLik(fit))

# test_two_large_sets_match_r
cells <- expand.grid(y = 1:0, x = 1:0, centre = 0:1)
people <- cells[rep(1:8, c(30, 20, 20, 30, 33, 22, 21, 31)), ]
fit <- clogit(y ~ x + strata(centre), people, method = "exact")
report("two large sets: odds_ratio limits", exp(confint(fit)))
report("two large sets: pvalue", coef(summary(fit))[, "Pr(>|z|)"])
