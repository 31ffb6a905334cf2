"""Regression on matrices, as scikit-learn estimators. Begin with `fitting.py`."""
