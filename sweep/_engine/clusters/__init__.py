"""How the client starts, keeps and stops a cluster."""
