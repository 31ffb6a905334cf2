"""Choosing a structure from the data."""
