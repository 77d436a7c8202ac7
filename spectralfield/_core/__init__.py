"""The protocols of a method and an excitation, and all that is written once for every method."""
