"""Grants as scheduler quotas."""
