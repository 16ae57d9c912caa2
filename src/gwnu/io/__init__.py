"""Reading and writing: turns files and messages into values, and values into files and notices."""
