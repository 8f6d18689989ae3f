"""Puts an agent or a bridge on a board, or into a folder. See docs/flashing.md."""
