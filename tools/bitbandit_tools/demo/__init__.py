"""The demo's fleet: a real station, and agents in processes of their own."""
