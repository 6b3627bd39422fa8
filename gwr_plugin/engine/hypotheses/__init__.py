"""Tests of whether, and how, the coefficients vary."""
