"""What runs in the child process that makes the runs."""
