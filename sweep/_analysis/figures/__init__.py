"""`plot`, the kinds of figure that it draws, and the panels, axes and legend that they share."""
