"""The public calls: each reads its input, analyses it and returns a result."""
