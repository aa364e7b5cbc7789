"""Ellipsoid."""
