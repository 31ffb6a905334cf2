"""Fitting a model whose structure is given, and turning that fit into a finished model."""
