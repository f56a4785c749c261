"""Ansatz, weighted least squares, criteria and ranking. Knows nothing of black holes."""
