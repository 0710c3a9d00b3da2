"""Each measure as a formula of a fitted model's totals."""
