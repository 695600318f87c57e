"""The ids of a topic's latest events."""

from array import array
from hashlib import blake2b

from ...schemas.values.limits import ID_WINDOW


def fingerprint(event_id: str | int) -> int:
    digest = blake2b(str(event_id).encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


class RecentIds:
    """A ring of fingerprints. Each keeps its place, so a checkpoint need only carry the new ones."""

    def __init__(self, ring: bytes = b"", count: int = 0) -> None:
        self.ring = array("q", ring)
        self.count = count
        self._members = set(self.ring)

    def __contains__(self, mark: int) -> bool:
        return mark in self._members

    def add(self, mark: int) -> None:
        if len(self.ring) < ID_WINDOW:
            self.ring.append(mark)
        else:
            self._members.discard(self.ring[self.count % ID_WINDOW])
            self.ring[self.count % ID_WINDOW] = mark
        self._members.add(mark)
        self.count += 1
