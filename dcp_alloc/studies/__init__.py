"""Monte Carlo runs, epochs, and the paper's experiments. Results are pandas tables."""
