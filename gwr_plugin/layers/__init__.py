"""Features to arrays, and arrays to fields and files."""
