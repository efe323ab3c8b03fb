"""The figures of docs/benchmarks/soc.md and transfer.md."""
