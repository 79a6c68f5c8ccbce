"""Simulated sources, satellites and sites."""
