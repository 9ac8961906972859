"""The fleet's one policy file: reading it, watching it, and adding exceptions to it."""
