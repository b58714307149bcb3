"""The dense engine: an active-set method, started by an interior-point method (private)."""
