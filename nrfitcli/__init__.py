"""Fit the remnants of black-hole mergers."""
