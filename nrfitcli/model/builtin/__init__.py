"""The models that ship with nrfit. `registry` finds them by name."""
