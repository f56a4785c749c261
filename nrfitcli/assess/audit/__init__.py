"""The audit of a catalog, after the paper's appendix A: outliers, twins and energies."""
