"""Problems to learn, and ways to play them through the real agent and the real station."""
