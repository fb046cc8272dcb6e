"""The zarr store: its format, its one writer, and its readers."""
