"""The matching of the regions, and the solve of the whole chain."""
