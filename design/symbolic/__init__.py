"""Conditions and subspaces of plants with parameters."""
