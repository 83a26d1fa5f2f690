"""Files to a `Network`, and plans to files."""
