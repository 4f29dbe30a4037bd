"""Cases with known answers, independent solvers and checks, which the benchmarks use too."""
