"""How large a table may be. Each limit is far above real use, and is checked early."""

TABLE_BYTES = 100_000_000
UNPACKED_WORKBOOK_BYTES = 500_000_000
CELLS = 25_000_000
