"""Distributions and the chances that thresholds are set by."""
