"""From a model and a frequency to spectral coefficients with an error estimate."""
