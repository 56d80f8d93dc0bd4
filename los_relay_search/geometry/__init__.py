"""Frames, vectors, paths and the airspace: the layer that everything else stands on."""
