"""The fit file: `document` reads and writes the whole, `records` each step, `forms` its choice."""
