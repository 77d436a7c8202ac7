"""From a source to right-hand sides."""
