"""Estimates and their covariance, for each way of sampling."""
