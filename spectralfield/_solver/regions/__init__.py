"""The equations within a region, solved for any data on its surfaces."""
