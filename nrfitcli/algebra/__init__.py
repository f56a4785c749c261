"""Formulas as data: one expression serves evaluation, gradients and every export."""
