"""The protocols of a method, a discretisation and an excitation, and what is written once for all."""
