"""A host over a substrate with films: its waves, its closure, and what radiates into it."""
