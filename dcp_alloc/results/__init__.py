"""What the library returns, each with its report."""
