"""A linear plant from logs alone."""
