# The figures stored in tests/survival/check_values.json, and those of
# test_risks_from_a_start_are_those_of_rs_survival in tests/survival/test_standard_population.py.
# Only the description of each case is read from the JSON file.
#
# Coefficients, baselines and model-free curves come from the survival package. Standard errors
# are the infinitesimal jackknife's. For that, every estimate is a list of its `value` and its
# `slope`, which is its derivative in each person's weight.
library(survival)
source("tests/reference/common.R")

one_minus_ratio <- function(a, b) {
  ratio <- a$value / b$value
  list(value = 1 - ratio, slope = (ratio * b$slope - a$slope) / b$value)
}

# The Cox model of one cause. `x0` is its design matrix with everybody at the reference.
cox <- function(cause, d, case) {
  d$event <- d$code == cause
  terms <- as.formula(case$formula)[-2]
  x <- model.matrix(terms, d)[, -1]
  d[[case$exposure]] <- 0
  x0 <- model.matrix(terms, d)[, -1]
  fit <- coxph(
    Surv(entry, exit, event) ~ x + strata(stratum), d,
    weights = w, ties = case$keywords$ties, model = TRUE, eps = 1e-11, toler.chol = 1e-13
  )
  list(
    x = x, x0 = x0, b = coef(fit), event = d$event, efron = case$keywords$ties == "efron",
    baseline = basehaz(fit, centered = FALSE),
    slope = residuals(fit, "dfbeta", weighted = FALSE)
  )
}

# The baseline's jumps at `times` in one stratum.
jumps <- function(model, stratum, times) {
  own <- model$baseline
  if (!is.null(own$strata)) own <- own[own$strata == stratum, ]
  diff(c(0, own$hazard))[match(times, own$time)]
}

# The slope of sum(by * jumps), through the weights themselves and through the coefficients.
# With n events at a time, the jump is their mean weight times the sum, over the shares 0, 1/n, ...
# (all 0 under Breslow's rule), of 1 / (the risk set less that share of those with events).
slope_of_jumps <- function(model, d, stratum, times, by) {
  score <- exp(drop(model$x %*% model$b))
  as_event <- in_risk_set <- numeric(nrow(d))
  for (j in seq_along(times)) {
    set <- which(d$stratum == stratum & d$entry < times[j] & d$exit >= times[j])
    dead <- set[model$event[set] & d$exit[set] == times[j]]
    if (length(dead) == 0) next
    share <- model$efron * (seq_along(dead) - 1) / length(dead)
    left <- sum(d$w[set] * score[set]) - share * sum(d$w[dead] * score[dead])
    scale <- by[j] * mean(d$w[dead])
    as_event[dead] <- by[j] * mean(1 / left)
    in_risk_set[set] <- in_risk_set[set] - scale * sum(1 / left^2) * score[set]
    in_risk_set[dead] <- in_risk_set[dead] + scale * sum(share / left^2) * score[dead]
  }
  as_event + in_risk_set + drop(model$slope %*% colSums(model$x * d$w * in_risk_set))
}

# The mean risk of the first cause by `end`, at the covariates "x" (as seen) or "x0" (reference).
cox_risk <- function(models, d, start, end, at) {
  risk <- slope <- numeric(nrow(d))
  share <- d$w * d$averaged / sum(d$w * d$averaged)
  for (stratum in levels(d$stratum)) {
    own <- d$stratum == stratum
    times <- sort(unique(d$exit[own & d$code > 0 & d$exit > start & d$exit <= end]))
    scores <- lapply(models, function(model) exp(drop(model[[at]][own, ] %*% model$b)))
    # These matrices have a row for each time and a column for each person.
    hazards <- Map(function(model, score) jumps(model, stratum, times) %o% score, models, scores)
    running <- function(m) matrix(apply(m, 2, cumsum), nrow(m))
    total <- Reduce(`+`, hazards)
    free <- exp(total - running(total))
    per_hazard <- -expm1(-total) / total
    chance <- free * per_hazard * hazards[[1]]
    risk[own] <- colSums(chance)
    later <- rep(risk[own], each = length(times)) - running(chance)
    by_total <- free * hazards[[1]] * (exp(-total) - per_hazard) / total - later
    for (cause in seq_along(models)) {
      model <- models[[cause]]
      by_hazard <- by_total + (cause == 1) * free * per_hazard
      by_jump <- by_hazard %*% (share[own] * scores[[cause]])
      by_b <- colSums(model[[at]][own, ] * share[own] * colSums(by_hazard * hazards[[cause]]))
      slope <- slope + drop(model$slope %*% by_b)
      slope <- slope + slope_of_jumps(model, d, stratum, times, by_jump)
    }
  }
  value <- sum(share * risk)
  list(value = value, slope = slope + share / d$w * (risk - value))
}

# The same from Kaplan-Meier or Aalen-Johansen curves. Each person is in the cell `own`, and is
# given the curve of the cell `given`.
model_free_risk <- function(d, end, own, given) {
  risk <- slope <- numeric(nrow(d))
  for (cell in unique(given)) {
    people <- d[own == cell, ]
    curve <- survfit(Surv(exit, factor(code)) ~ 1, people, weights = w, influence = TRUE)
    time <- findInterval(end, curve$time)
    if (time == 0) next # nothing has happened in this cell yet
    risk[given == cell] <- curve$pstate[time, 2]
    share <- sum(d$w[given == cell]) / sum(d$w)
    slope[own == cell] <- share * curve$influence.pstate[, time + 1, 2] # time 0 comes first
  }
  value <- weighted.mean(risk, d$w)
  list(value = value, slope = slope + (risk - value) / sum(d$w))
}

# One minus the cases' mean of 1 / (their hazard ratio).
hazard_paf <- function(model, d) {
  change <- model$x0 - model$x
  kept <- model$event * exp(drop(change %*% model$b))
  by_b <- colSums(change * d$w * kept)
  one_minus_ratio(
    list(value = sum(d$w * kept), slope = kept + drop(model$slope %*% by_b)),
    list(value = sum(d$w * model$event), slope = 1 * model$event)
  )
}

run <- function(case) {
  d <- real(case$data)
  keywords <- case$keywords
  column <- function(name, otherwise) if (is.null(name)) otherwise else d[[name]]
  d$code <- d[[all.vars(as.formula(case$formula))[1]]]
  d$exit <- d[[keywords$time]]
  d$entry <- column(keywords$entry, 0)
  d$w <- column(keywords$weights, 1)
  d$stratum <- factor(paste0("s", column(keywords$strata, 1)))
  start <- max(0, keywords$start)
  d$averaged <- identical(keywords$among, "entrants") | (d$entry <= start & d$exit > start)

  if (is.null(keywords$estimator)) {
    models <- lapply(c(1, keywords$competing), cox, d, case)
    risks <- function(end) lapply(c("x", "x0"), function(at) cox_risk(models, d, start, end, at))
  } else {
    own <- paste(d$stratum, d[[case$exposure]])
    unexposed <- paste(d$stratum, 0)
    risks <- function(end) lapply(list(own, unexposed), function(g) model_free_risk(d, end, own, g))
  }
  measure <- function(name, found) {
    report(paste(case$id, name, "estimates"), sapply(found, function(each) each$value))
    errors <- sapply(found, function(each) sqrt(sum((d$w * each$slope)^2)))
    report(paste(case$id, name, "errors"), errors)
  }
  if (is.null(case$times)) return(measure("hazard_paf", list(hazard_paf(models[[1]], d))))
  found <- lapply(case$times, risks)
  measure("paf", lapply(found, function(pair) one_minus_ratio(pair[[2]], pair[[1]])))
  measure("risk", lapply(found, `[[`, 1))
  measure("risk_at_reference", lapply(found, `[[`, 2))
}

cases <- jsonlite::fromJSON("tests/survival/check_values.json", simplifyDataFrame = FALSE)
for (case in cases) run(case)

for (among in c("at_risk", "entrants")) {
  run(list(
    id = paste("from a start, among", among), data = "flchain",
    formula = "death ~ flc + male + mgus", exposure = "flc", times = 29220,
    keywords = list(time = "exit", entry = "entry", start = 23741, ties = "efron", among = among)
  ))
}
