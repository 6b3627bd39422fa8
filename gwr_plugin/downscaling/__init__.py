"""Coarse values, sharpened with fine predictor rasters."""
