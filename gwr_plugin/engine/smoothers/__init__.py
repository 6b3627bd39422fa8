"""The smoother protocol, and what its implementations share."""
