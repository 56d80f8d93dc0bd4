"""The work that may be slow, and the client that never waits for it."""
