"""The process model: random surfaces, curves and correlated errors, with variances by REML."""
