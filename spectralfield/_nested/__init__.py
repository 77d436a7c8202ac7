"""The multi-domain spectral method, for smooth surfaces that lie one inside another."""
