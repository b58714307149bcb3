"""Algorithm 1, its line search and its choices of curvature (private)."""
