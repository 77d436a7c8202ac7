"""The choice of a method for a problem, and of the excitations for a source."""
