"""A problem as a function of parameters, and the finite differences between its neighbours."""
