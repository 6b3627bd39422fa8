"""What follows from a solution: scores, significance, diagnostics and warnings."""
