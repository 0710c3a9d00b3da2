# The figures stored in tests/designs/test_strata.py (test_agrees_with_epir) and
# tests/designs/test_unmatched.py (poisson.test), and those quoted in docs/r-and-stata.md.
suppressPackageStartupMessages(library(epiR))
source("tests/reference/common.R")

# Counts are given row by row and stratum by stratum, with the exposed and the cases first.
measures <- function(counts, method) {
  cells <- aperm(array(counts, c(2, 2, length(counts) / 4)), c(2, 1, 3))
  epi.2by2(as.table(drop(cells)), method = method, units = 1)$massoc.detail
}
limits <- function(found) c(found$lower, found$upper)

smoking_by_age <- c(8, 27, 2, 34, 36, 43, 15, 41, 36, 45, 19, 37, 16, 21, 14, 35)
found <- measures(smoking_by_age, "cohort.count")
report("risk_ratio limits", limits(found$RR.mh.wald))
report("risk_difference", found$ARisk.mh.wald$est)
report("risk_difference limits, by Sato's variance", limits(found$ARisk.mh.sato))

deaths <- c(32, 2, 104, 12, 206, 28, 186, 28, 102, 31)
years <- c(52407, 18790, 43248, 10673, 28612, 5710, 12663, 2585, 5317, 1462)
found <- measures(rbind(deaths, years), "cohort.time")
report("rate_ratio limits", limits(found$IRR.mh.wald))
report("rate_difference limits", limits(found$ARate.mh.wald))

exact <- poisson.test(c(41, 15), c(28010, 19017))
report("exact rate_ratio limits", exact$conf.int)
report("Exact binomial pvalue", exact$p.value)

found <- measures(c(43, 11, 3, 18), "cohort.count")
report("cohort paf limits", limits(found$PAFRisk.strata.wald))
found <- measures(c(96, 136, 50, 147), "case.control")
report("case-control paf limits", limits(found$PAFest.strata.wald))
