"""Comparison, cross-validation, physical checks, audit and suggestions."""
