"""A reader per catalog format. `formats` chooses among them by content."""
