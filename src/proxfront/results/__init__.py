"""What the solvers return: printing, saving, plots and the report (private)."""
