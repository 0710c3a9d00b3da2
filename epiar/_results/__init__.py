"""What the user holds: numbers by measure."""
