"""Recording the data that the tests and the bundled scene come from."""
