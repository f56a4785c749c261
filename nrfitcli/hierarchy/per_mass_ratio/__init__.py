"""The per-mass-ratio analysis: fits in Δχ at each q, then their amplitudes in η."""
