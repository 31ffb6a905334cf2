"""The record and the orders that the tests of the command line share."""

from pathlib import Path

PLANT = Path(__file__).parents[2] / "examples/plant.csv"


ORDERS = ["--nb", 2, "--nf", 2, "--nk", 4, "--size", 5]
