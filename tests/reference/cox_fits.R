# The figures of single Cox fits that are stored in tests/survival/: in test_survival_values.py,
# test_survival_results.py and test_awkward_times.py.
library(survival)
source("tests/reference/common.R")

# test_hazard_ratio_and_proportional_hazards_are_those_of_coxph_and_cox_zph
formula <- Surv(dtime, death) ~ nodepos + age + size_group + strata(meno)
women <- real("rotterdam")
fit <- coxph(formula, women)
report("hazard_ratio", exp(coef(fit)["nodepos"]))
report("robust error of its logarithm", sqrt(vcov(coxph(formula, women, robust = TRUE))[1, 1]))
report("fit.bse", sqrt(vcov(fit)[1, 1]))
report("tests, nodepos", cox.zph(fit)$table["nodepos", ])
report("tests, size_group", cox.zph(fit)$table["size_group", 1:2])
late <- transform(real("flchain"), entry = round(age * 365.25))
fit <- coxph(Surv(entry, entry + futime, death) ~ flc + sex, late)
report("tests, flc with delayed entry", cox.zph(fit)$table["flc", 1])

# test_several_rows_for_each_person_are_clustered_as_by_coxph
fit <- coxph(Surv(start, stop, event) ~ transplant + age + surgery, heart, cluster = id)
report("heart: ratio, error of its logarithm", exp(coef(fit)[1]), sqrt(vcov(fit)[1, 1]))

# test_an_effect_that_rests_on_one_person_is_as_unsure_as_the_model_says
fit <- coxph(Surv(time, status) ~ factor(ph.ecog) + age + sex, lung)
report("lung: limits for ecog 3", exp(confint(fit)["factor(ph.ecog)3", ]))

# test_heavy_ties_with_a_competing_cause_are_warned_of_and_the_cures_work, on a simulated cohort.
yearly <- transform(simulated("competing_cause"), time = ceiling(time), id = seq_along(time))
fit <- coxph(Surv(time, factor(status)) ~ x + z, yearly, id = id, ties = "breslow", model = TRUE)
curves <- survfit(fit, yearly[c("x", "z")])
report("heavy ties: breslow", mean(curves$pstate[curves$time == 10, , curves$states == "1"]))
