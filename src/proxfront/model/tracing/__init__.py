"""Plain NumPy functions as CasADi expressions, split into smooth and convex parts (private)."""
