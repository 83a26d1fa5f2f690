"""Column generation over the sets of links that can share a channel, with proved bounds."""
