"""The one local solver: least squares or likelihood around every target."""
