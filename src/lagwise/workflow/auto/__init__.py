"""`Auto`: compare the families and the classical methods out of sample, and combine them."""
