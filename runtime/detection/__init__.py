"""The tests that every method runs on its residual, and their thresholds."""
