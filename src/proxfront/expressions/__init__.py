"""The expression graph that terms, formulas and traced functions all build, and its lowering."""
