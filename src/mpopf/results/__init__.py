"""Schedule tables, their AC check and their storage."""
