"""Bilevel transmission tariff allocation."""
