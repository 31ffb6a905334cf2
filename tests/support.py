"""Settings for property tests. Hypothesis picks shapes and seeds; the numbers come from NumPy."""

from hypothesis import settings
from hypothesis import strategies as st

seeds = st.integers(0, 2**31)


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, database=None, deadline=None)
