"""What runs in the process that starts a sweep, and is the store's one writer."""
