# The figures stored in tests/designs/test_mediators.py, on the Rotterdam and esoph studies.
#
# Each total is summed over the branches of the discrete mediators. Its gradient in all the
# coefficients is numerical, and a row's influence on them is its score over the information.
source("tests/reference/common.R")

softmax <- function(linear) {
  odds <- exp(cbind(0, linear))
  odds / rowSums(odds)
}

# A measurement gets lm, two values glm, and a factor nnet::multinom.
model <- function(formula, data, w) {
  data$weight <- w / mean(w)
  environment(formula) <- environment()
  name <- all.vars(formula)[1]
  design <- function(frame) model.matrix(formula, frame)
  x <- design(data)
  y <- data[[name]]
  values <- sort(unique(y))
  if (!is.factor(y) && length(values) > 2) {
    coef <- cbind(coef(lm(formula, data, weights = weight)))
    influence <- (x * w * drop(y - x %*% coef)) %*% solve(crossprod(x, x * w))
    return(list(name = name, design = design, x = x, coef = coef, influence = influence))
  }
  coef <- if (length(values) == 2) {
    cbind(coef(glm(formula, quasibinomial, data, weights = weight, epsilon = 1e-13)))
  } else {
    t(coef(nnet::multinom(formula, data, weight, reltol = 1e-16, maxit = 5000, trace = FALSE)))
  }
  seen <- outer(as.character(y), as.character(values), "==")
  p <- softmax(x %*% coef)
  others <- seq_along(values)[-1]
  scores <- do.call(cbind, lapply(others, function(j) x * w * (seen[, j] - p[, j])))
  information <- do.call(rbind, lapply(others, function(j) {
    do.call(cbind, lapply(others, function(k) crossprod(x, x * w * p[, j] * ((j == k) - p[, k]))))
  }))
  list(
    name = name, design = design, x = x, coef = coef, values = values, seen = seen,
    influence = scores %*% solve(information)
  )
}

# Each row's risk when the models in seen_by see the exposures in removed at 0.
risks <- function(models, frame, removed, seen_by, shift) {
  first <- models[[1]]
  seen <- frame
  if (first$name %in% seen_by) seen[removed] <- 0
  linear <- first$design(seen) %*% first$coef
  if (length(models) == 1) return(plogis(drop(linear) + shift))
  onward <- function(values) {
    frame[[first$name]] <- values
    risks(models[-1], frame, removed, seen_by, shift)
  }
  before <- first$x %*% first$coef
  if (is.null(first$values)) return(onward(frame[[first$name]] + drop(linear - before)))
  q <- first$seen + softmax(linear) - softmax(before)
  rowSums(q * sapply(seq_along(first$values), function(l) onward(first$values[l])))
}

# Returns a function that gives a total, followed by its influence values.
graph <- function(formulas, data, w = rep(1, nrow(data)), of_outcome = w, shift = 0) {
  last <- length(formulas)
  models <- c(lapply(formulas[-last], model, data, w), list(model(formulas[[last]], data, of_outcome)))
  function(removed = character(), seen_by = sapply(models, `[[`, "name")) {
    terms <- w * risks(models, data, removed, seen_by, shift)
    influence <- terms
    for (m in seq_along(models)) {
      slopes <- sapply(seq_along(models[[m]]$coef), function(j) {
        at <- function(step) {
          models[[m]]$coef[j] <- models[[m]]$coef[j] + step
          sum(w * risks(models, data, removed, seen_by, shift))
        }
        (at(1e-6) - at(-1e-6)) / 2e-6
      })
      influence <- influence + drop(models[[m]]$influence %*% slopes)
    }
    c(sum(terms), influence)
  }
}

fraction <- function(avoided, observed, cluster = NULL, arms = NULL) {
  value <- avoided[1] / observed[1]
  u <- (avoided - value * observed)[-1] / observed[1]
  if (!is.null(arms)) u <- u - ave(u, arms)
  if (is.null(cluster)) return(c(value, sqrt(sum(u^2))))
  u <- rowsum(u, cluster)
  c(value, sqrt(sum(u^2) * length(u) / (length(u) - 1)))
}

pathways <- function(title, total, exposure, outcome, mediators, ...) {
  observed <- total()
  all <- total(exposure)
  direct <- total(exposure, outcome)
  avoided <- list(total = observed - all, direct = observed - direct, indirect = direct - all)
  for (each in mediators) avoided[[paste("through", each)]] <- observed - total(exposure, each)
  for (row in names(avoided)) report(paste0(title, ": ", row), fraction(avoided[[row]], observed, ...))
}

women <- transform(
  survival::rotterdam,
  big = 1 * (size != "<=20"), high = 1 * (grade == 3), lognodes = log1p(nodes), w = 1 + pid %% 3
)
one <- graph(c(lognodes ~ big + age, death ~ big + lognodes + age), women)
pathways("One mediator", one, "big", "death", "lognodes")
chain <- c(high ~ big + age, lognodes ~ big + high + age, death ~ big + high + lognodes + age)
two <- graph(chain, women)
pathways("Two mediators", two, "big", "death", c("high", "lognodes"))
weighted <- graph(chain, women, women$w)
pathways("Weights and clusters", weighted, "big", "death", "high", cluster = women$year)

observed <- two()
big <- observed - two("big")
high <- observed - two("high")
both <- observed - two(c("big", "high"))
report("Joint", fraction(both, observed))
report("high alone", fraction(high, observed))
report("Average share of big", fraction((big + both - high) / 2, observed))
report("Average share of high", fraction((high + both - big) / 2, observed))

counts <- c(esoph$ncases, esoph$ncontrols)
people <- cbind(rbind(esoph, esoph), case = rep(1:0, each = nrow(esoph)))[rep(seq_along(counts), counts), ]
people <- transform(
  people,
  smokes = 1 * (tobgp != "0-9g/day"), age = as.numeric(substr(agegp, 1, 2)),
  alcgp = factor(alcgp, ordered = FALSE)
)
each <- c(0.01 / sum(people$case), 0.99 / sum(1 - people$case))
sampled <- graph(
  c(alcgp ~ smokes + age, case ~ smokes + alcgp + age), people,
  ifelse(people$case == 1, each[1], each[2]), rep(1, nrow(people)), log(each[1] / each[2])
)
pathways("Cases and controls", sampled, "smokes", "case", "alcgp", arms = people$case)
