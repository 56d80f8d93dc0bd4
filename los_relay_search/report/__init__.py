"""Tells a review: as JSON, as a few lines of text, as a page, as a picture and as map data."""
