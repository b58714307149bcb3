"""Problems, terms, constraints and derivatives (private)."""
