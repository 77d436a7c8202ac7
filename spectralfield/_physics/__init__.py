"""The equations, materials and surface conditions at one frequency, with no discretisation."""
