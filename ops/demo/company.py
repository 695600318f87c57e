"""A simulated company in the paper's shape, as events: three levels, four chip generations, three sites."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass

from ...schemas.inputs.events import (
    BudgetEvent,
    DemandEvent,
    Event,
    GuaranteeEvent,
    LimitEvent,
    MarketEvent,
    NodeEvent,
    PlanEvent,
    ResourceEvent,
    SharesEvent,
    SupplyEvent,
    UsageEvent,
)

ROOT = "acme"
UNITS = {
    "research": "pretraining alignment reasoning vision speech robotics evals theory",
    "search": "ranking retrieval indexing snippets spelling images maps shopping",
    "media": "video music captions recommendations moderation thumbnails dubbing live",
    "cloud": "inference tuning embeddings translation documents notebooks forecasting agents",
    "devices": "assistant camera keyboard wearables home automotive health accessibility",
}
SITES = {"us": 0.5, "eu": 0.3, "asia": 0.2}
"""Each one's share of the demand that needs a particular site."""
GENERATIONS = {"v100": (1.7, 1), "a100": (1.8, 3), "h100": (2.0, 8), "b200": (2.3, 16)}
"""Usual demand as a multiple of supply, and the credits that the plan mints for each chip."""
SHARES = {"research": 4, "search": 3, "media": 2, "cloud": 2, "devices": 1}

_HOST = 8
_AT_ROOT = 0.7
_TYPICAL_CAP = 24
_SIGMA = 1.1
_RESTLESS = 0.15
"""The share of bids that change in a tick."""
_OUTAGE_CHANCE = 0.04


@dataclass
class _Drifting:
    """A number that wanders around its usual size, on a logarithmic scale."""

    usual: float
    spread: float
    offset: float = 0.0

    @property
    def value(self) -> float:
        return self.usual * math.exp(self.offset)

    def drift(self, rng: random.Random) -> None:
        self.offset = 0.9 * self.offset + rng.gauss(0, self.spread * math.sqrt(1 - 0.9**2))


@dataclass
class _Bid:
    market: str
    node: str
    resource: str
    cap: _Drifting

    def demand_event(self) -> Event:
        cap = math.ceil(self.cap.value)
        return DemandEvent(market=self.market, node=self.node, resource=self.resource, set=cap)

    def usage_event(self) -> Event:
        """No scheduler runs here. A small team is said to use half of its cap, and a large one its grant."""
        if self.cap.usual > _TYPICAL_CAP:
            return UsageEvent(market=self.market, node=self.node, resource=self.resource, remove=True)
        used = math.ceil(self.cap.value) // 2
        return UsageEvent(market=self.market, node=self.node, resource=self.resource, set=used)

    def opening(self) -> list[Event]:
        no_budget = BudgetEvent(market=self.market, node=self.node, resource=self.resource, remove=True)
        return [no_budget, self.demand_event(), self.usage_event()]


class Company:
    """The seed decides the numbers, but not who bids on or holds what. So any opening replaces any other."""

    def __init__(self, seed: int = 0) -> None:
        self._rng = random.Random(seed)
        self._bids: dict[str, list[_Bid]] = {}
        self._supply: dict[tuple[str, str, str], int] = {}
        """By market, site and holder."""
        self._outage: tuple[str, str] | None = None
        self._ticks_to_heal = 0
        for market in GENERATIONS:
            roster = random.Random(market)
            self._bids[market] = list(self._draw_bids(market, roster))
            self._draw_supply(market, roster)

    def opening(self) -> list[Event]:
        """Every market as it stands, from nothing. It is safe to send to a market that already exists."""
        events: list[Event] = []
        for market, bids in self._bids.items():
            events += _topology(market)
            events += [self._supply_event(*entry) for entry in self._supply if entry[0] == market]
            events += self._plan(market)
            events += [event for bid in bids for event in bid.opening()]
        return events

    def step(self) -> list[Event]:
        """One tick of change."""
        rng, events = self._rng, self._weather()
        for bids in self._bids.values():
            count = math.ceil(_RESTLESS * len(bids))
            for bid in rng.sample(bids, count):
                bid.cap.drift(rng)
                events += bid.demand_event(), bid.usage_event()
        return events

    def _plan(self, market: str) -> Iterator[Event]:
        """Savings last ten minutes, so that a demo shows them."""
        chips = sum(quantity for entry, quantity in self._supply.items() if entry[0] == market)
        yield from (SharesEvent(market=market, node=unit, set=shares) for unit, shares in SHARES.items())
        yield GuaranteeEvent(market=market, node="cloud", resource=f"{market}/global", set=chips // 20)
        yield LimitEvent(market=market, node="devices", set=chips // 12)
        yield PlanEvent(market=market, credits=chips * GENERATIONS[market][1], save_for=600, leverage=4)

    def _draw_bids(self, market: str, roster: random.Random) -> Iterator[_Bid]:
        for team in (team for teams in UNITS.values() for team in teams.split()):
            (site,) = roster.choices(list(SITES), list(SITES.values()))
            for place, chance in ("global", 0.6), (site, 0.4):
                if roster.random() < chance:
                    cap = self._rng.lognormvariate(math.log(_TYPICAL_CAP), _SIGMA)
                    yield _Bid(market, team, f"{market}/{place}", _Drifting(cap, 0.4))

    def _draw_supply(self, market: str, roster: random.Random) -> None:
        total = sum(bid.cap.usual for bid in self._bids[market]) / GENERATIONS[market][0]
        shares = {(site, ROOT): _AT_ROOT * share for site, share in SITES.items()}
        holders = roster.sample(list(UNITS), 3)
        shares |= {(roster.choice(list(SITES)), unit): (1 - _AT_ROOT) / len(holders) for unit in holders}
        for (site, holder), share in shares.items():
            self._supply[market, site, holder] = _HOST * max(round(share * total / _HOST), 1)

    def _weather(self) -> list[Event]:
        """Now and then one site loses all its chips of one generation, for some ticks."""
        if self._outage:
            self._ticks_to_heal -= 1
            if self._ticks_to_heal:
                return []
            struck, self._outage = self._outage, None
        elif self._rng.random() < _OUTAGE_CHANCE:
            struck = self._outage = self._rng.choice(list(GENERATIONS)), self._rng.choice(list(SITES))
            self._ticks_to_heal = self._rng.randint(3, 8)
        else:
            return []
        return [self._supply_event(*entry) for entry in self._supply if entry[:2] == struck]

    def _supply_event(self, market: str, site: str, holder: str) -> Event:
        quantity = 0 if self._outage == (market, site) else self._supply[market, site, holder]
        return SupplyEvent(market=market, node=holder, resource=f"{market}/{site}", set=quantity)


def _topology(market: str) -> Iterator[Event]:
    yield MarketEvent(market=market, unit=1)
    yield NodeEvent(market=market, node=ROOT)
    for unit, teams in UNITS.items():
        yield NodeEvent(market=market, node=unit, parent=ROOT)
        for team in teams.split():
            yield NodeEvent(market=market, node=team, parent=unit)
    anywhere = f"{market}/global"
    yield ResourceEvent(market=market, resource=anywhere)
    for site in SITES:
        yield ResourceEvent(market=market, resource=f"{market}/{site}", converts_to=(anywhere,))
