"""What is shown and said of a sortie. Nothing here decides anything."""
