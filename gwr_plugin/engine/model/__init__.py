"""What is to be fitted: data, settings, family and error model."""
