"""Second-order differential dynamic programming: what couples the periods."""
