# The figures stored in tests/fits/test_hard_fits.py. Both studies are simulated.
source("tests/reference/common.R")

# test_a_site_without_cases_matches_r
d <- simulated("site_without_cases")
fit <- glm(y ~ x + site, binomial, d)
risk <- function(x) mean(predict(fit, data.frame(x, site = d$site), type = "response"))
report("site without cases: paf, risk_ratio", 1 - risk(0) / risk(d$x), risk(1) / risk(0))

# test_a_log_binomial_model_matches_r
fit <- glm(y ~ x + z, binomial("log"), simulated("steep_cohort"), start = c(-1.5, 0.5, 0.85))
report("log-binomial: risk_ratio", exp(coef(fit)["x"]))
report("log-binomial: limits", exp(confint.default(fit)["x", ]))
