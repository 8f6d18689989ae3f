"""The `bitbandit` command."""
