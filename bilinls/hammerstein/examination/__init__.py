"""What a record shows before any model is fitted to it, and the mending of its flaws."""
