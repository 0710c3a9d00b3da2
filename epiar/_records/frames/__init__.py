"""From a frame to a table's counts, or to a model's distinct rows."""
