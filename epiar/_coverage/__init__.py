"""How interval methods behave over a study's whole sample space."""
