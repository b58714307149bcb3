"""All compiled code. It knows arrays only (private)."""
