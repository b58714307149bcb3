"""What kernels share: dense algebra, and every use of Numba's internals (private)."""
