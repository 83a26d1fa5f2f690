"""Bytes to rows of cells: files, encodings, workbooks, headers, and the values that people type."""
