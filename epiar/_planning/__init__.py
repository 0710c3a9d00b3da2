"""Planning a study. The public names are in `epiar.planning`."""
