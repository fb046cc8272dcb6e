"""The public analyses, which select runs, apply the statistics and build a result."""
