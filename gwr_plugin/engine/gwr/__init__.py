"""The kernel estimators: one bandwidth, or one for each term."""
