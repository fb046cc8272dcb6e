"""`fit`, `compare` and `table`, which select runs, apply the statistics and build a result."""
