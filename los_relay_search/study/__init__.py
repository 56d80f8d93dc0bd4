"""Benchmarks over many terminal pairs: baselines, the optimum and the paper's figures."""
