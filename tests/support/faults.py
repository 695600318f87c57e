"""What the soak does to brokers and workers.

A fault that the service should ride out lasts until rounds have resumed in spite of it.
"""

import signal
import time
from contextlib import suppress
from typing import ClassVar

from kafka.admin import ConfigResource
from kafka.errors import KafkaError

from support.service import eventually

EAGER = {"segment.ms": "500", "min.cleanable.dirty.ratio": "0", "delete.retention.ms": "1000"}


class Faults:
    WEIGHTS: ClassVar = {
        "kill_worker": 9,
        "stop_worker": 4,
        "pause_worker": 14,
        "kill_broker": 5,
        "restart_broker": 3,
        "pause_broker": 8,
        "cut_broker_from_controller": 8,
        "stall_clients_link": 10,
        "pause_controller": 4,
        "move_leaders": 27,
        "compact": 8,
    }

    def __init__(self, bed, service, witness, rng, interval):
        self._bed, self._service, self._witness, self._rng = bed, service, witness, rng
        self._start_worker = lambda: service.worker(interval=interval)
        self._workers = [self._start_worker() for _ in range(2)]

    def prepare(self, kind):
        """What an earlier fault brought down may still be starting. Only its own sort waits for it."""
        for worker in self._workers:
            assert worker.process.poll() is None, worker.log[-3000:]
        if "worker" in kind:
            self._wait_for_workers()
        if "broker" in kind or kind == "pause_controller":
            self._bed.heal()
        self._witness.wait_for_fresh_rounds()

    def mend(self):
        self._bed.heal()
        self._wait_for_workers()

    def stop_workers(self):
        assert [worker.stop() for worker in self._workers] == [0, 0]

    def kill_worker(self):
        self._replace_worker(signal.SIGKILL, -signal.SIGKILL)

    def stop_worker(self):
        self._replace_worker(signal.SIGTERM, 0)

    def pause_worker(self):
        process = self._active_worker().process
        process.send_signal(signal.SIGSTOP)
        self._last_a_while()
        process.send_signal(signal.SIGCONT)

    def kill_broker(self):
        with self._bed.stopped(self._broker(), signal.SIGKILL):
            self._witness.wait_for_fresh_rounds()

    def restart_broker(self):
        with self._bed.stopped(self._broker(), signal.SIGTERM):
            self._witness.wait_for_fresh_rounds()

    def pause_broker(self):
        with self._bed.paused(self._broker()):
            self._last_a_while()

    def cut_broker_from_controller(self):
        broker, with_restore = self._broker(), self._rng.random() < 0.5
        with self._bed.cut_off(broker):
            self._bed.wait_until_replaced(broker)
            self._witness.wait_for_fresh_rounds()
            if with_restore:
                self._wait_for_workers()
                self.stop_worker()

    def stall_clients_link(self):
        """The broker stays leader, so nothing can move until the link is back."""
        link = self._broker().to_clients
        link.stall()
        time.sleep(self._rng.choice([0.5, 1, 1, 2, 2, 3, 4, 12]))
        link.resume()

    def pause_controller(self):
        process = self._bed.controller.process
        process.send_signal(signal.SIGSTOP)
        time.sleep(self._rng.uniform(1, 6))
        process.send_signal(signal.SIGCONT)

    def move_leaders(self):
        """Of the group and the transactions too."""
        broker, partitions = self._bed.brokers[self._rng.randint(1, 3)], self._bed.partitions()
        places = self._rng.sample(sorted(partitions), self._rng.randint(1, len(partitions)))
        if broker.number in self._bed.faulty:
            broker = self._bed.brokers[broker.number % 3 + 1]
        self._bed.lead(broker, *places)

    def compact(self):
        """Subscribers have two minutes to read a round, where they have an hour in production."""
        self._alter(EAGER, EAGER | {"min.compaction.lag.ms": "120000"})
        time.sleep(2.5)
        self._alter(*[{"segment.ms": "600000"}] * 2)

    def _alter(self, checkpoints, views):
        wanted = {"checkpoints": checkpoints, "prices": views, "allocations": views}
        changes = [ConfigResource("TOPIC", self._service.topic(name), each) for name, each in wanted.items()]

        def alter():
            with suppress(KafkaError), self._bed.admin() as admin:
                return admin.alter_configs(changes)

        eventually(alter)

    def _last_a_while(self):
        """Either less than a session, or until another has taken over."""
        seconds, is_long = self._rng.uniform(0.2, 2), self._rng.random() < 0.5
        time.sleep(seconds)
        if is_long:
            self._witness.wait_for_fresh_rounds()

    def _replace_worker(self, how, status):
        worker = self._active_worker()
        assert worker.stop(how) == status, worker.log[-3000:]
        self._workers.remove(worker)
        self._witness.wait_for_fresh_rounds()
        self._workers.append(self._start_worker())

    def _wait_for_workers(self):
        for worker in self._workers:
            worker.ready(300)

    def _active_worker(self):
        def active():
            return [
                each for each in self._workers if "partition_state{" in (each.get("/metrics") or (0, ""))[1]
            ]

        draw, workers = self._rng.randrange(2), eventually(active)
        return workers[draw % len(workers)]

    def _broker(self):
        """One that leads something."""
        draw = self._rng.random()
        leaders = sorted({each.leader_id for each in self._bed.partitions().values()} - {-1})
        return self._bed.brokers[leaders[int(draw * len(leaders))]]
