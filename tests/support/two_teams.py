"""The market that tests of the service start from: a is granted 6 and b 4."""

from support.markets import flat

MARKET = flat(10, {"a": (6, 8), "b": (4, 8)}, unit=1)
A = {"node": "a", "resource": "gpu"}


def granted(service, market="m"):
    """By team, since there is one resource."""
    return {node: quantity for (node, _), quantity in service.granted(market).items()}
