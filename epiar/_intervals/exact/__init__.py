"""Exact intervals."""
