"""Amaranth components of the detector."""
