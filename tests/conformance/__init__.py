"""The conformance table: every method, by every trait of the plant or log, by every operation.

A new method, trait or operation is one entry in methods.py, traits.py or operations.py. Every cell
then has to work, unless expected.py says that it is refused, and in what words, or that it fails.
"""
