"""The wiring that the algorithms share."""
