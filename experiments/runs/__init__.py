"""One comparison or closed-loop run, and the problems and solvers that it names."""
