"""A reader per catalog format. `detect` chooses among them by content."""
