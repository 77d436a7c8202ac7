"""Bodies on several axes: each particle on its own mesh, coupled by the fields on its surface."""
