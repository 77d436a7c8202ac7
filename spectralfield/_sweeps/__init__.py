"""Many solves at once: spectra and parameter sweeps."""
