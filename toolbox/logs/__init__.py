"""Logs in and results out, for the command line."""
