"""Sums for every team or resource, and sums by time for the largest of them alone."""

import numpy as np

from ...engine.kernels.arrays import Floats, Ints


class Tally:
    """Things go by id, and have several measures. The first measure, summed so far, is a thing's size."""

    def __init__(self, measures: int, most_followed: int) -> None:
        self.totals = np.zeros((measures, 0))
        """By measure and id."""
        self.followed: Ints = np.empty(0, np.int64)
        self._most = most_followed
        self._history = np.zeros((0, measures, 0))
        """By bucket, measure and place in `followed`."""

    def add(self, bucket: int, sums: Floats) -> None:
        """`sums` goes by measure and id. Neither the bucket nor the number of ids ever falls."""
        if new := sums.shape[1] - self.totals.shape[1]:
            self.totals = np.pad(self.totals, ((0, 0), (0, new)))
        if bucket >= len(self._history):
            self._history = np.pad(self._history, ((0, bucket + 32 - len(self._history)), (0, 0), (0, 0)))
        self._follow_largest(self.totals[0] + sums[0], bucket)
        self.totals += sums
        self._history[bucket] += sums[:, self.followed]

    def halve(self) -> None:
        """Merges each two buckets into one."""
        history = np.pad(self._history, ((0, len(self._history) % 2), (0, 0), (0, 0)))
        self._history = history[::2] + history[1::2]

    def largest(self) -> list[int]:
        """Every id of any size, from the largest down."""
        return np.argsort(-self.totals[0], kind="stable")[: np.count_nonzero(self.totals[0])].tolist()

    def history(self, id: int, buckets: int) -> Floats:
        """By measure and bucket. NaN where it was not followed."""
        result = np.full((len(self.totals), buckets), np.nan)
        for place in np.flatnonzero(self.followed == id):
            known = self._history[:buckets, :, place].T
            result[:] = np.pad(known, ((0, 0), (0, buckets - known.shape[1])))
        return result

    def _follow_largest(self, size: Floats, bucket: int) -> None:
        rank = size.copy()
        # An incumbent keeps its place against a near equal, since a swap leaves a gap in both histories.
        rank[self.followed] *= 2
        chosen = np.flatnonzero(rank)
        if len(chosen) > self._most:
            chosen = np.sort(np.argpartition(-rank, self._most)[: self._most])
        if not np.array_equal(chosen, self.followed):
            history = np.zeros((*self._history.shape[:2], len(chosen)))
            history[: bucket + 1, :, self.totals[0, chosen] > 0] = np.nan
            history[:, :, np.isin(chosen, self.followed)] = self._history[
                :, :, np.isin(self.followed, chosen)
            ]
            self.followed, self._history = chosen, history
