"""One reader for each file format. Each returns a `RawCity`: shapes and attributes as found."""
