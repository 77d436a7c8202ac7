"""The materials, the equations and the matching conditions at one frequency."""
