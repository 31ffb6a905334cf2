"""Choosing a structure. A search proposes the one with the best BIC, and a check on held-out rows decides."""
