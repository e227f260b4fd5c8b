"""The tests that scripts/test-gateway runs."""
