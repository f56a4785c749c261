"""Readers, cuts, weights and downloads. Everything above sees one clean table."""
