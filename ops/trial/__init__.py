"""A job history run through a simulated scheduler, under fixed quotas and under the market."""
