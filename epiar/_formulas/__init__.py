"""From a formula to a design matrix, as observed and as changed. Only this runs its engines."""
