"""The steps of the paper: runs and earlier steps in, a step record out."""
