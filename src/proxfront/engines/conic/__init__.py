"""The conic engine, for ``Convex`` terms (private)."""
