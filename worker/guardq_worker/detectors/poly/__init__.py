"""The detector for every language: mini, and a multilingual encoder for what is not English."""
