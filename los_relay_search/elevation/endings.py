"""The endings of elevation models, for those who must not load GDAL only to ask."""

ENDINGS = (".tif", ".tiff", ".hgt", ".dem", ".asc", ".bil", ".dt1", ".dt2", ".img", ".vrt")
