"""Physical quantities read from the coefficients."""
