"""Coordinates between the surfaces, and the elements that the domains are cut into."""
