"""The task: searching, parking, relaying and following."""
