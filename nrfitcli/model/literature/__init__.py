"""The earlier fits that the paper compares with, written from their published formulas."""
