"""Resonances, as the poles of the response to currents on the surfaces."""
