"""Measuring word errors: noise mixing, a recogniser, scoring and the report."""
