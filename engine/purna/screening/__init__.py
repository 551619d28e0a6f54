"""Looking over a census and a basis for what is valid but probably wrong."""
