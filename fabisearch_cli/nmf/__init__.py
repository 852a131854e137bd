"""Non-negative matrix factorisation: the kernel, the other solvers and the choice of rank."""
