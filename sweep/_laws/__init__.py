"""How an output grows with its parameters: numbers in, laws out. It knows no store."""
