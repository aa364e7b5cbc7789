"""Existence conditions and gains for plants with parameters."""

from .verdicts import exact_verdict

__all__ = ["exact_verdict"]
