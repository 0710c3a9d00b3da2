"""From gradients and influence values to a covariance."""
