"""The sparse engine: HiGHS, PIQP or Clarabel, and then an active-set step on QDLDL."""
