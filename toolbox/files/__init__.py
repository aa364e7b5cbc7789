"""Plant files, and the decoding that logs share with them."""
