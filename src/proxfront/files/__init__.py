"""Problem files, formulas and tables (private)."""
