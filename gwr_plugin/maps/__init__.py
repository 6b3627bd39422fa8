"""Renderers and named styles for results."""
