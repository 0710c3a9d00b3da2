"""From a frame to the rows of a model: read, made complete, and grouped."""
