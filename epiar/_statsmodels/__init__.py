"""A user's statsmodels fit read in, and ours written out. Only this knows its insides."""
