"""`python -m orgmarket.engine.warm_up` fills the cache of compiled kernels."""

from .round.warm_up import warm_up

if __name__ == "__main__":
    warm_up()
