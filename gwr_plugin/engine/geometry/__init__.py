"""Places, distances and kernels, and the weighted sums over windows."""
