"""Balancing, which the runtime shares."""

from ..runtime.balancing import System, Units, balance, centre, equilibrate

__all__ = ["System", "Units", "balance", "centre", "equilibrate"]
