"""What a problem is made of: geometry, materials, sources, equations and matching."""
