"""Reading optical constants from files."""
