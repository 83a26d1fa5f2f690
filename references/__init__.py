"""Problems, and independent solutions of them, that both the tests and the benchmarks use."""
