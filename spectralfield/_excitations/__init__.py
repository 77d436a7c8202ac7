"""What a problem is solved for: the field of a source, regular multipoles, or currents."""
