"""Problems on points, from coarse cells down to the points themselves."""
