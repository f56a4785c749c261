"""From the columns of a table to binaries, in one way for catalogs and for samples."""
