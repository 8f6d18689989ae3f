"""The status page: served live by a station, or written as one file."""

from .server import serve_page

__all__ = ["serve_page"]
