"""Files and Python objects, as the commands and the API take them."""
