"""Files that users bring, turned into a case."""
