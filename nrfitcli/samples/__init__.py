"""Evaluating a model for users' binaries: one at a time, or streamed from a file of samples."""
