"""The iterations of the methods that the paper cites as its rivals. Each is for transport only."""
