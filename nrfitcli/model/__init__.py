"""A fitted model as data: predictions, intervals, the fit file and the built-in models."""
