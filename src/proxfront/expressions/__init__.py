"""The expression graph: atoms, curvature and lowering (private)."""
