"""Bias analysis: what confounding, misclassification or selection could do to a fraction."""
