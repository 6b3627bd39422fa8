"""A result as a print layout."""
