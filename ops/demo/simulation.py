"""Sends the simulated company to a service."""

import itertools
import threading

from ...streams.clients.sender import Sender
from ...streams.kafka.cluster import Cluster
from .company import Company


def run_company(
    cluster: Cluster,
    seed: int,
    interval: float,
    steps: int | None = None,
    stop: threading.Event | None = None,
) -> None:
    company, stop = Company(seed), stop or threading.Event()
    with Sender(cluster) as sender:
        for step in itertools.count():
            for event in company.step() if step else company.opening():
                sender.send(event)
            sender.flush()
            if step == steps or stop.wait(interval):
                return
