"""proxfront beside its peers: run `python -m benchmarks --help` from the root of a checkout."""
