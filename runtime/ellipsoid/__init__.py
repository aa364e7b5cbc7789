"""The bounded-error observer: the ellipsoid recursion and its nonlinear dynamics."""
