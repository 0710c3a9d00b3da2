# The figures stored in tests/variance/test_surveys.py: FROM_R, and those of test_check_values.
suppressPackageStartupMessages(library(survey))
source("tests/reference/common.R")
data(nhanes)

# People with no outcome stay in the design, and add nothing to any total.
nhanes <- transform(nhanes, known = !is.na(HI_CHOL), y = 1 * (HI_CHOL %in% 1))
nhanes <- transform(
  nhanes,
  n0 = known * (RIAGENDR == 1), y0 = y * (RIAGENDR == 1),
  n1 = known * (RIAGENDR == 2), y1 = y * (RIAGENDR == 2),
  units = SDMVSTRA - 72, people = SDMVSTRA * 20
)
design <- function(data = nhanes, ids = ~SDMVPSU, ...) {
  svydesign(ids, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = data, ...)
}
entry <- function(name, found, df) {
  report(paste(name, "estimates"), coef(found))
  report(paste(name, "errors"), SE(found))
  report(paste(name, "df"), df)
}

# One table: paf, attributable_cases and risk_ratio as functions of four totals.
crude <- function(name, design) {
  found <- svycontrast(svytotal(~ n0 + y0 + n1 + y1, design), list(
    paf = quote((y1 - n1 * y0 / n0) / (y0 + y1)),
    attributable_cases = quote(y1 - n1 * y0 / n0),
    risk_ratio = quote(y1 / n1 / (y0 / n0))
  ))
  entry(name, found, degf(subset(design, known)))
}
crude("domain", subset(design(), race == 3 & agecat == "(59,Inf]"))
crude("finite clusters", design(fpc = ~units))
crude("finite strata", design(ids = ~1, fpc = ~people))
for (lonely in c("certainty", "adjust")) {
  options(survey.lonely.psu = lonely)
  crude(lonely, design(subset(nhanes, SDMVSTRA != 83 | SDMVPSU != 2)))
}
options(survey.lonely.psu = "fail")

# Fay's method, with Sylvester's Hadamard matrix of order 16 less its first column.
adjusted <- y ~ RIAGENDR + agecat + factor(race)
signs <- Reduce(kronecker, rep(list(matrix(c(1, 1, 1, -1), 2)), 4))
signs <- t(signs[, 1 + as.integer(factor(nhanes$SDMVSTRA))]) * ifelse(nhanes$SDMVPSU == 1, 1, -1)
fay <- svrepdesign(
  data = nhanes, weights = ~WTMEC2YR, repweights = nhanes$WTMEC2YR * (1 + 0.7 * signs),
  type = "Fay", rho = 0.3, mse = TRUE
)
found <- withReplicates(fay, function(w, data) {
  w <- w * data$known
  b <- logistic(adjusted, data, w)$coef
  cases <- function(sex) {
    sum(w * plogis(model.matrix(adjusted, transform(data, RIAGENDR = sex)) %*% b))
  }
  excess <- sum(w * data$y) - cases(1)
  c(excess / sum(w * data$y), excess, cases(2) / cases(1))
})
entry("fay", found, degf(fay))

# Cox models, in a made-up design on the Rotterdam study.
women <- transform(real("rotterdam"), psu = pid %% 7)
whole <- svydesign(~psu, strata = ~meno, weights = ~w, nest = TRUE, data = women)
part <- subset(whole, age > 45 & !(psu == 0 & meno == 1))
fit <- svycoxph(Surv(dtime, death) ~ nodepos + age + size_group, part)
entry("svycoxph", svycontrast(fit, c(nodepos = 1)), degf(part))

# The hazard ratio, then paf and attributable_cases by day 1826.
found <- withReplicates(as.svrepdesign(whole, "JKn", mse = TRUE), function(weight, data) {
  data <- cbind(data, weight)[weight > 0, ]
  fit <- coxph(
    Surv(dtime, death) ~ nodepos + age, data,
    weights = weight, ties = "breslow", robust = FALSE, model = TRUE
  )
  b <- coef(fit)
  baseline <- summary(survfit(fit, data.frame(nodepos = 0, age = 0)), times = 1826)$cumhaz
  cases <- function(x) sum(data$weight * (1 - exp(-baseline * exp(b[1] * x + b[2] * data$age))))
  excess <- cases(data$nodepos) - cases(0)
  c(exp(b[[1]]), excess / cases(data$nodepos), excess)
})
entry("jackknife cox", found, degf(whole))

# test_check_values
jackknife <- as.svrepdesign(design(), "JKn", mse = TRUE)
for (formula in c(adjusted, y ~ RIAGENDR)) {
  analyse <- function(w) standardised(formula, nhanes, w * nhanes$known, "RIAGENDR", 1)
  full <- analyse(nhanes$WTMEC2YR)
  cat("\n", deparse(formula), ": paf, attributable_cases\n", sep = "")
  report("estimate", full$estimates)
  report("linearised", SE(svytotal(full$linearised * nhanes$known, design())))
  report("replicated", SE(withReplicates(jackknife, function(w, data) analyse(w)$estimates)))
}
