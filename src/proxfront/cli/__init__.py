"""The proxfront command."""
