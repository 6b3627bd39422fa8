"""Results as the fields and features of an output layer."""
