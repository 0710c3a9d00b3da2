"""Errors, argument checks and small tools that every layer uses."""
