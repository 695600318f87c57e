"""Keeps a market and a scheduler in step: one loop, and an adapter for each scheduler."""
