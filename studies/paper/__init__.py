"""The built-in studies: every YAML file here is one."""
