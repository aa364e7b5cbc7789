"""Noise and disturbance models that are fitted to a log."""
