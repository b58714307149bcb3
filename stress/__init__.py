"""Seeded random convex problems, checked against other solvers. Run ``python -m stress --help``."""
