"""Models of cells, and of the loads on them."""
