"""From layers or domains to elements, and what fills and joins them at one frequency."""
