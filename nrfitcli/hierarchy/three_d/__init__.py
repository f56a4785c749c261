"""The 3D step: the spin-difference terms on one base, and the contest among the bases."""
