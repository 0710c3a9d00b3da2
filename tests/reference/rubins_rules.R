# The figures stored in tests/variance/test_rubins_rules.py, in test_as_pool_scalar_in_mice.
source("tests/reference/common.R")

pafs <- c(0.20, 0.26, 0.23, 0.29, 0.18)
std_errs <- c(0.050, 0.055, 0.052, 0.060, 0.049)

for (complete_df in c(Inf, 16)) {
  # Pooled as log(1 - paf). mice takes n - k as the degrees of freedom of complete data.
  pooled <- mice::pool.scalar(log(1 - pafs), (std_errs / (1 - pafs))^2, n = complete_df + 1, k = 1)
  reach <- qt(0.975, pooled$df) * sqrt(pooled$t)
  cat("complete_df", complete_df, "\n")
  report("  paf", 1 - exp(pooled$qbar))
  report("  low, high", 1 - exp(pooled$qbar + c(reach, -reach)))
  report("  df", pooled$df)
  report("  fmi", pooled$fmi)
}
