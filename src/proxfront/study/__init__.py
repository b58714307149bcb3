"""The paper's test problems, metrics and performance profiles."""
