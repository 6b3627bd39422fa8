"""Which bandwidths can be used, and the search for the best."""
