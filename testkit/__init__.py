"""Test equipment that more than one suite uses."""
