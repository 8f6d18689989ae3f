"""The base station: trials, learners, storage and links."""
