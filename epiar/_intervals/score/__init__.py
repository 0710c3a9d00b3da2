"""Score intervals."""
