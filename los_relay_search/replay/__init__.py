"""Reads any bag at the desk: runs a sortie again, or judges a survey."""
