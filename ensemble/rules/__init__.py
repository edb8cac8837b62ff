"""Flip rules, each written once for every engine."""
