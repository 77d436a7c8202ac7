"""The spectral element method, for corners, for bodies side by side, and for substrates."""
