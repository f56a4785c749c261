"""The fit file. `document` reads and writes the whole, and the other modules its parts."""
