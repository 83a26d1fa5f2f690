"""Rows to a `Survey`: one file for each format, what the repeats tell, and plausibility checks."""
