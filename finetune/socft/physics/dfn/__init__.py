"""PyBaMM's Doyle-Fuller-Newman cells, and the tests that are run on them."""
