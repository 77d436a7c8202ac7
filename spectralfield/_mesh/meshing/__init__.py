"""From the outlines of the bodies to curved cells."""
