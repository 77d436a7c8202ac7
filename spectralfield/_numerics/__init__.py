"""One-dimensional spectral tools and linear algebra. Nothing here knows about light."""
