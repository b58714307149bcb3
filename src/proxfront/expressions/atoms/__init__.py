"""The operations that an expression may hold. docs/architecture.md shows how to add one."""
