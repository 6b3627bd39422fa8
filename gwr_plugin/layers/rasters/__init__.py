"""Grids, predictor rasters and surfaces."""
