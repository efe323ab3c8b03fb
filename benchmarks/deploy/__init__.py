"""The figures of docs/benchmarks/deployment.md."""
