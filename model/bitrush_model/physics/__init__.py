"""Arrays, signals and the statistics of their signs, as formulas."""
