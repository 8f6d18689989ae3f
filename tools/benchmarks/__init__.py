"""The commands behind every figure in docs/. Each module has a `main`."""
