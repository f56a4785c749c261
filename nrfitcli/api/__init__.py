"""The public functions and classes, which call what the commands call.

Like the commands, each imports what it needs, so that a prediction waits only for numpy.
"""
