"""`fit_each`: many curves, each with a θ of its own.

`fit` checks the arguments and goes through the curves in blocks. For the ready models, `plan` describes the model in
plain arrays, `shape_kernels` evaluates it, and `kernels` is a compiled form of the greedy search and of variable
projection.
"""
