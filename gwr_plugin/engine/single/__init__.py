"""One bandwidth for all terms."""
