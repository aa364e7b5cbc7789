"""Gains: one module per method, over shared pole placement, Riccati and LMI modules."""
