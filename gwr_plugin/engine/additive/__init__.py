"""Models that are a sum of parts, each with its own windows: multiscale and mixed GWR."""
