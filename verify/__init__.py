"""Certificates, simulation and Monte Carlo. Nothing here shares code with the synthesis."""
