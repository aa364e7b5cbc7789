"""The bounded-error observer, alone and as the member of a bank."""
