"""Bilinear tensor least squares, Hammerstein identification and separable models."""

import lazy_loader

__version__ = "0.4.0"

# Each name in __init__.pyi is loaded from its module on first use, so that importing the package costs nothing.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
