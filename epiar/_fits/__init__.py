"""Logistic, Poisson and conditional models, solved on arrays."""
