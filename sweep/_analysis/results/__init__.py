"""The variables of a result, and how they are written to labelled arrays and read back."""
