"""Features to arrays."""
