"""A file per command: parse, call, show."""
