"""Whatever learns from recordings."""
