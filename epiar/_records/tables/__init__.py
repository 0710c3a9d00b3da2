"""From tables that are already counted."""
