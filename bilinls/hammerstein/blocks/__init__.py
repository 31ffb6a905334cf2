"""The blocks, one to a module. Importing a module registers its bases or its role, in the order given here."""

# isort: off
from . import smooth, limits, functions, memory, input_filter, coupling, feedback, friction, output_curve  # noqa: F401
