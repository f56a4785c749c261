"""The fit file: `document` reads and writes the whole, and `records` each step in it."""
