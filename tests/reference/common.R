# What several scripts share. This file prints nothing.

# Prints one line: a name, then its figures.
report <- function(name, ...) {
  cat(name, ": ", paste(sprintf("%.13g", c(...)), collapse = " "), "\n", sep = "")
}

# A study that a test simulates in Python, by its name in write_frames.py.
simulated <- function(name) {
  status <- system2("python", c("tests/reference/write_frames.py", name, shQuote(tempdir())))
  stopifnot(status == 0)
  read.csv(file.path(tempdir(), paste0(name, ".csv")))
}

# A study from the survival package, with the columns that real() adds in tests/cohorts.py.
real <- function(name) {
  d <- getExportedValue("survival", name)
  if (name == "rotterdam") {
    d <- transform(
      d,
      years = ceiling(dtime / 365.25), untied = rank(dtime, ties.method = "first"),
      nodepos = 1 * (nodes > 0), size_group = size, size = as.integer(size),
      grade3 = 1 * (grade == 3)
    )
  } else if (name == "mgus2") {
    d <- transform(
      d[!is.na(d$mspike), ],
      etime = ifelse(pstat == 1, ptime, futime), status = ifelse(pstat == 1, 1, 2 * death),
      spike = 1 * (mspike >= 1.5), male = 1 * (sex == "M")
    )
  } else if (name == "flchain") {
    d <- transform(
      d[d$futime > 0, ],
      entry = floor(age * 365.25), exit = floor(age * 365.25) + futime,
      flc = 1 * (flc.grp >= 9), male = 1 * (sex == "M")
    )
  }
  d$w <- 1 + (if (name == "rotterdam") d$pid else seq_len(nrow(d))) %% 4 / 2 # made up
  d
}

# A weighted logistic fit, solved more closely than by default. `x` is its design matrix, and
# row i of `influence` is the derivative of the coefficients in person i's weight.
logistic <- function(formula, data, w) {
  x <- model.matrix(formula, data)
  y <- model.response(model.frame(formula, data))
  fit <- glm.fit(x, y, w / mean(w), family = quasibinomial(), control = list(epsilon = 1e-14))
  p <- fit$fitted.values
  list(
    x = x, y = y, coef = fit$coefficients,
    influence = (x * (y - p)) %*% solve(crossprod(x, x * w * p * (1 - p)))
  )
}

# The cases that a logistic model attributes to `exposure`, and their share of all cases.
# `linearised` has each person's derivatives, whose weighted totals have the estimates' variance.
standardised <- function(formula, data, w, exposure, reference) {
  fit <- logistic(formula, data, w)
  x0 <- fit$x
  x0[, exposure] <- reference # the exposure must be in no other term
  risk0 <- plogis(drop(x0 %*% fit$coef))
  excess <- fit$y - risk0 - drop(fit$influence %*% colSums(x0 * w * risk0 * (1 - risk0)))
  cases <- sum(w * fit$y)
  paf <- 1 - sum(w * risk0) / cases
  list(
    estimates = c(paf = paf, attributable_cases = paf * cases),
    linearised = cbind(paf = (excess - paf * fit$y) / cases, attributable_cases = excess)
  )
}
