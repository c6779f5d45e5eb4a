"""One digest as Python calls it, its lock, and the numbers that it takes."""
