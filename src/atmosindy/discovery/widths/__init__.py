"""How wide the test functions are."""
