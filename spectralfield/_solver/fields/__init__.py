"""From coefficients to the values of a field."""
