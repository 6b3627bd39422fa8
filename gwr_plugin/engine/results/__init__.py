"""What a fit and a prediction return."""
