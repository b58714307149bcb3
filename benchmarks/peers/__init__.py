"""One module a peer. Each is imported only where it runs, so a missing package skips one peer."""
