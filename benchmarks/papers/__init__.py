"""The experiments of the five papers. docs/papers.md discusses the results."""
