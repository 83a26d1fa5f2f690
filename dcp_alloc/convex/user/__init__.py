"""User-defined constraints: checking them, and recognising the linear ones."""
