"""The lower and upper bounds that prove a result's accuracy. No other folder constructs one."""
