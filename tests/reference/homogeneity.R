# Whether an odds ratio is the same in three groups, over six completed tables: the D1 test.
source("tests/reference/common.R")

cells <- data.frame(g = factor(rep(0:2, each = 4)), x = c(1, 1, 0, 0), y = c(1, 0))
counts <- c(40, 60, 25, 75, 55, 45, 20, 80, 35, 65, 30, 70)
tables <- lapply(1:6, function(i) {
  n <- counts + (0:11 * i) %% 5
  n[12] <- n[12] + 630 - sum(n)
  cbind(cells, n = n)
})
fits <- function(formula) {
  control <- glm.control(epsilon = 1e-14)
  lapply(tables, function(d) glm(formula, binomial, d, weights = n, control = control))
}
test <- mitml::testModels(fits(y ~ g * x), fits(y ~ g + x), method = "D1")$test
report("F and its p-value", test[1], test[4])
