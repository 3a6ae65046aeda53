"""Thin solver wrappers that check every status."""
