"""From the outlines of bodies to curved cells that fill a ball around them."""
