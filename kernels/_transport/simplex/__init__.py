"""Linear programming on a short list of pairs, against which all other pairs are priced."""
