"""Where power budgets bind: a Lagrangian decomposition into knapsacks, and a beam search that it guides."""
