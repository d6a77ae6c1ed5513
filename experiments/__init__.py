"""Benchmarks and reproductions of the papers."""
