"""A reader for each format that samples come in."""
