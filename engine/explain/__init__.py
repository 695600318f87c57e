"""Answers to why a node got what it got, and to what would change it."""
