"""Each measure as a formula of counts."""
