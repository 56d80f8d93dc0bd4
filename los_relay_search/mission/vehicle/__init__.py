"""The position estimate, and the faults that pause or end a sortie."""
