# The figures stored in tests/variance/test_informative_weights.py. Both studies are simulated.
suppressPackageStartupMessages(library(survey))
source("tests/reference/common.R")

# test_a_case_cohort_study_has_the_limits_of_the_bootstrap. The limits vary a little with the
# seed, for which the test's tolerance allows.
study <- simulated("case_cohort")
fractions <- function(d) {
  fit <- coxph(Surv(t, y) ~ x + z, d, weights = w, robust = FALSE, model = TRUE)
  b <- coef(fit)
  baseline <- max(basehaz(fit, centered = FALSE)$hazard) # follow-up ends at 10
  cases <- function(x) sum(d$w * (1 - exp(-baseline * exp(b[1] * x + b[2] * d$z))))
  c(1 - weighted.mean(exp(-b[1] * d$x), d$w * d$y), 1 - cases(0) / cases(d$x))
}
set.seed(1)
draws <- replicate(1000, fractions(study[sample(nrow(study), replace = TRUE), ]))
report("hazard_paf limits", quantile(draws[1, ], c(0.025, 0.975)))
report("paf limits at 10", quantile(draws[2, ], c(0.025, 0.975)))

# test_negative_replicate_weights_give_the_error_of_rs_survey
d <- simulated("successive_differences")
d$REPWTP4[6] <- -12 # row 5 in Python
design <- svrepdesign(
  data = d, weights = ~w, repweights = "REPWTP[0-9]+", type = "other",
  scale = 4 / 80, rscales = rep(1, 80), mse = TRUE
)
found <- withReplicates(design, function(w, data) {
  1 - weighted.mean(data$y, w * (1 - data$x)) / weighted.mean(data$y, w)
})
report("negative replicate weight: paf, bse", coef(found), SE(found))
