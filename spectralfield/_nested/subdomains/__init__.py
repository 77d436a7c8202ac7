"""The equations within a subdomain, solved for any data on its surfaces."""
