"""Formulas as data: tapes, the dynamics made of them, and the regions where they hold."""
