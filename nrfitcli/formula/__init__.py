"""The forms that fits take: the surface, the spin difference, and bases of terms."""
