"""How hot loops are compiled, and the arrays that they work on."""
