"""Fitting and ranking a basis of terms on top of a base."""
