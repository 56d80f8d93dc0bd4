"""One reader for each file format. Each returns a `Survey`: shapes and attributes as found."""
