"""Everything that a study asks to see after a sweep, and the HTML page that shows it."""
