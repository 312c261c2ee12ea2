"""The source paper's solvers, WMMSE and Algorithm 1, and the method of its authors' journal paper."""
