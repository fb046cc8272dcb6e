"""The methods. Each is a function that takes a `Run` to its end and returns a `Termination`."""
