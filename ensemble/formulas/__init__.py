"""Formulas: drawn from an ensemble, or read from files."""
