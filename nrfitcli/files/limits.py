"""Limits on input, far above real use, so that a wrong file cannot exhaust a batch node."""

MEBIBYTE = 1 << 20

MAX_FILE_BYTES = 256 * MEBIBYTE
"""Of a file that is read whole. The largest public catalog is 33 MB unpacked."""

MAX_UNPACKED_BYTES = 512 * MEBIBYTE

MAX_ARCHIVE_DEPTH = 3
"""Archives within archives."""

MAX_JSON_DEPTH = 64

MAX_FOLDER_FILES = 1_000_000

HEAD_BYTES = MEBIBYTE
"""The start of a table, in which its header and first row must lie."""

MAX_HEADER_LINE = 1000

MAX_COLUMNS = 10_000

MAX_RUNS = 1_000_000
"""In one catalog file. The largest public catalog has about 4,000."""
