"""The bounded-error observer: the ellipsoid recursion."""
