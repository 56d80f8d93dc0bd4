"""A sortie's bag: its format, its writer, and the reading that a warm start needs."""
