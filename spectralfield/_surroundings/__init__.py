"""What lies around the bodies: a uniform host, or a host over a layered substrate."""
