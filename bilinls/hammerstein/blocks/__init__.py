"""The blocks, one to a module. Importing a module registers its bases or its role, in the order given here."""

# isort: off
from . import smooth, limits, functions, coupling, feedback, output_curve  # noqa: F401
