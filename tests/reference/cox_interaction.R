# The figures stored in tests/calls/test_further_pairs.py, on the Rotterdam study.
library(survival)
source("tests/reference/common.R")

fit <- coxph(
  Surv(dtime, death) ~ nodepos * grade3 + age, real("rotterdam"),
  ties = "efron", robust = TRUE
)
effects <- c("nodepos", "grade3", "nodepos:grade3")
groups <- rbind(nodepos = c(1, 0, 0), grade3 = c(0, 1, 0), both = c(1, 1, 1))
ratios <- exp(drop(groups %*% coef(fit)[effects]))
report("hazard ratios of nodepos, grade3 and both", ratios)

# reri = both - nodepos - grade3 + 1, with the delta method's standard error.
signed <- c(-1, -1, 1) * ratios
slope <- drop(signed %*% groups)
report("reri, bse", sum(signed) + 1, sqrt(slope %*% vcov(fit)[effects, effects] %*% slope))
