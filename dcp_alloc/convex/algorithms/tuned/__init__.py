"""The method `convex`: the paper's two loops, with a better start, step and rounding, and a local search."""
