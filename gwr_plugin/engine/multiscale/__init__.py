"""A bandwidth for each term: multiscale, mixed and conditional models."""
