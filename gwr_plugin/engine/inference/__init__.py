"""From an estimate and a model of the errors to variances, tests and diagnostics."""
