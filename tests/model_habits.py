"""Simulations as people write them for plain Python: with lists, labels, dicts and the global `random`.

Each has only gained a first parameter, which it does not use.
"""

import collections
import dataclasses
import enum
import heapq
import random
import statistics
from random import expovariate, gauss, randint
from typing import NamedTuple

import numpy as np


def craps(rng):
    roll = random.randint(1, 6) + random.randint(1, 6)
    if roll in (7, 11):
        return True
    if roll in (2, 3, 12):
        return False
    point = roll
    while True:
        roll = random.randint(1, 6) + random.randint(1, 6)
        if roll == point:
            return True
        if roll == 7:
            return False


def birthday(rng, people=23):
    birthdays = []
    for _ in range(people):
        day = random.randint(1, 365)
        if day in birthdays:
            return True
        birthdays.append(day)
    return False


RANKS = ["2", "3", "4", "5", "6", "7", "8", "9", "10", "J", "Q", "K", "A"]
SUITS = ["clubs", "diamonds", "hearts", "spades"]
DECK = [(rank, suit) for rank in RANKS for suit in SUITS]


def poker_hand(rng):
    hand = random.sample(DECK, 5)
    ranks = [rank for rank, suit in hand]
    counts = sorted([ranks.count(rank) for rank in ranks], reverse=True)
    if len({suit for rank, suit in hand}) == 1:
        return "flush"
    if counts[0] >= 3:
        return "three or more"
    if counts[0] == 2:
        return "two pairs" if counts[2] == 2 else "one pair"
    return "nothing"


TRANSITIONS = {
    "well": {"well": 0.85, "ill": 0.12, "dead": 0.03},
    "ill": {"ill": 0.6, "well": 0.25, "dead": 0.15},
    "dead": {"dead": 1.0},
}
COSTS = {"well": 100, "ill": 2500.0, "dead": 0}


def patient(rng, years=30, discount=0.035):
    state = "well"
    total = 0
    for year in range(years):
        total += COSTS[state] / (1 + discount) ** year
        options = TRANSITIONS[state]
        state = random.choices(list(options.keys()), weights=list(options.values()))[0]
        if state == "dead":
            break
    return total


def claims(rng, limit=50_000):
    return sum(min(random.lognormvariate(8, 1.5), limit) for _ in range(np.random.poisson(20)))


def three_servers(rng, customers=100, arrival_rate=2.5, service_rate=1.0):
    free_at = [0, 0, 0]
    now = 0
    total_wait = 0
    for _ in range(customers):
        now += random.expovariate(arrival_rate)
        start = max(now, heapq.heappop(free_at))
        total_wait += start - now
        heapq.heappush(free_at, start + random.expovariate(service_rate))
    return total_wait / customers


DURATIONS = {
    "design": (4, 10, 6),
    "permits": (2, 14, 5),
    "foundation": (3, 8, 4),
    "frame": (6, 15, 9),
    "wiring": (2, 6, 3),
    "finish": (5, 12, 7),
}
PREDECESSORS = {
    "design": [],
    "permits": ["design"],
    "foundation": ["design"],
    "frame": ["permits", "foundation"],
    "wiring": ["frame"],
    "finish": ["frame", "wiring"],
}


def project(rng):
    finish = {}
    for task, (low, high, mode) in DURATIONS.items():
        start = max((finish[before] for before in PREDECESSORS[task]), default=0)
        finish[task] = start + random.triangular(low, high, mode)
    return max(finish.values())


def pension(rng, years=40, payment=5000):
    values = [10_000]
    for _ in range(years):
        values.append(values[-1] * (1 + random.gauss(0.05, 0.15)) + payment)
    peak = values[0]
    worst = 0
    for value in values:
        peak = max(peak, value)
        worst = max(worst, (peak - value) / peak)
    return worst


@dataclasses.dataclass(frozen=True)
class Shop:
    days: int = 60
    demand: float = 8.0
    reorder_at: int = 15
    order: int = 40
    policy: str = "reorder"


class ShopAsTuple(NamedTuple):
    days: int = 60
    demand: float = 8.0
    reorder_at: int = 15
    order: int = 40
    policy: str = "reorder"


def inventory(rng, shop=Shop()):
    stock = shop.order
    lost = 0
    for _ in range(shop.days):
        wanted = np.random.poisson(shop.demand)
        lost += max(wanted - stock, 0)
        stock = max(stock - wanted, 0)
        if shop.policy == "reorder" and stock <= shop.reorder_at and random.random() < 0.5:
            stock += shop.order
    return lost


NINE = [craps, birthday, poker_hand, patient, claims, three_servers, project, pension, inventory]


# These use the constructs of some public programs.


def monty_hall(rng, switches=True):
    prize, guess = randint(1, 3), randint(1, 3)
    wins = 0
    if prize == guess:
        if switches:
            ...
        else:
            wins += 1
    elif switches:
        wins += 1
    return wins


def sum_of_uniforms(rng):
    terms = 2 if random.random() < 0.5 else 3
    return sum(random.random() for _ in range(terms)) >= 1


def one_server(rng, events=60):
    waiting = 0
    arrivals = []
    starts = []
    arrival = free = 0.0
    for _ in range(events):
        if arrival <= free:
            waiting += 1
            arrival += expovariate(1 / 5)
            arrivals.append(arrival)
        else:
            waiting -= 1
            starts.append(free if waiting else arrival)
            free = starts[-1] + gauss(4, 0.5)
    waits = [start - came for came, start in zip(arrivals, starts)]  # noqa: B905
    return statistics.mean(waits), statistics.stdev(waits), statistics.median(waits), max(waits)


def replaces_in_a_heap(rng, servers=4):
    free = [0.0] * servers
    heapq.heapify(free)
    waits = []
    now = 0.0
    for _ in range(50):
        now += expovariate(1 / 4)
        waits.append(max(0.0, free[0] - now))
        heapq.heapreplace(free, now + waits[-1] + max(0.0, gauss(15, 3)))
    return statistics.fmean(waits)


CARDS = [rank for rank in RANKS for _ in range(4)]


def scrambled_deck(rng):
    deck = ["" for _ in range(52)]
    for card in CARDS:
        place = randint(0, 51)
        while deck[place]:
            place = randint(0, 51)
        deck[place] = card
    return deck.index("A")


def prisoners_at_random(rng, count=40):
    drawers = list(range(count))
    random.shuffle(drawers)
    for prisoner in range(count):
        for drawer in random.sample(list(range(count)), count // 2):
            if drawers[drawer] == prisoner:
                break
        else:
            return prisoner
    return count


def prisoners_in_cycles(rng, count=20):
    slips = []
    for number in range(1, count + 1):
        slips.append(number)
    random.shuffle(slips)
    freed = 0
    for prisoner in range(1, count + 1):
        slip = slips[prisoner - 1]
        tries = 1
        done = False
        while done == False:  # noqa: E712
            done = slip == prisoner or tries == count // 2
            freed += slip == prisoner
            slip = slips[slip - 1]
            tries += 1
    return freed


def snakes_and_ladders(rng):
    snakes = {17: 4, 35: 12, 48: 26}
    ladders = {3: 22, 11: 30, 28: 44}
    place = turns = 0
    while place < 50:
        turns += 1
        if random.choice(["move", "move", "rest"]) == "move":
            place += random.randrange(1, 7)
        if place in snakes:
            place = snakes[place]
        place = ladders.get(place, place)
    return turns


PUBLIC = [
    monty_hall,
    sum_of_uniforms,
    one_server,
    replaces_in_a_heap,
    scrambled_deck,
    prisoners_at_random,
    prisoners_in_cycles,
    snakes_and_ladders,
]


# These try each operation. They draw only uniforms, so they can be compared value by value.


class Weather(enum.Enum):
    SUN = 1
    RAIN = 2
    SNOW = 5


class Event(NamedTuple):
    time: float
    kind: str


def below(count):
    return int(random.random() * count)


def list_methods(rng):
    values = [1, 2]
    same = values
    total = 0
    for _ in range(below(40)):
        action = below(9)
        if action < 3:
            same.append(below(6))
        elif action == 3:
            values.insert(below(9) - 4, 7)
        elif action == 4 and values:
            total += values.pop(below(len(values))) if random.random() < 0.5 else values.pop()
        elif action == 5 and 3 in values:
            values.remove(3)
        elif action == 6 and len(values) < 9:
            values += values[:2]
            values.reverse()
        elif action == 7 and len(values) > 3:
            del values[-2]
            values.sort(reverse=True)
        elif random.random() < 0.1:
            values.clear()
    weighted = sum(k * x for k, x in enumerate(same))
    return total, len(same), weighted, values.count(7), values == sorted(values), max(values, default=-1)


def changes_while_it_loops(rng):
    queue = [3]
    total = 0
    for size in queue:
        total += size
        if size and len(queue) < 30:
            queue.extend([size - 1] * below(3))
    for size in reversed(queue):
        if size == 1:
            queue.remove(size)
    kept = []
    for _ in range(below(6)):
        kept = kept + [below(5)]  # noqa: RUF005
    return total, len(queue), sum(queue), sum(kept)


def lists_from_earlier_rounds(rng):
    lines = [[], []]
    before = []
    total = 0.0
    for _ in range(below(12)):
        now = [x + 1 for x in before if x < 3]
        now.append(random.random())
        lines[below(2)].append(sum(before))
        total += sum(now) * len(before)
        before = now
    return total, sum(lines[0]), len(lines[1])


def events_in_a_heap(rng):
    events = []
    heapq.heappush(events, Event(0.0, "arrive"))
    log = {"arrive": 0, "leave": 0}
    layout = 0.0
    while events and events[0].time < 9:
        now, kind = heapq.heappop(events)
        log[kind] += 1
        if kind == "arrive":
            heapq.heappush(events, Event(now + below(3) / 2, "arrive"))
            heapq.heappush(events, Event(now + below(9), "leave"))
        layout += sum(k * event.time for k, event in enumerate(events))
    return {"layout": layout, "next": heapq.heappushpop(events, Event(9.5, "end")).kind, **log}


def sorts_with_keys(rng):
    pairs = [(below(3), "abcd"[below(4)]) for _ in range(3 + below(9))]
    first = sorted(pairs, key=lambda pair: pair[0])
    second = sorted(pairs, key=lambda pair: pair[1], reverse=True)
    best = max(pairs, key=lambda pair: pair[0])
    pairs.sort()
    return (
        first[1][1],
        second[1][0],
        best[1],
        min(pairs) == pairs[0],
        pairs[-2][1] + "!",
        f"{best[1]}{3}".upper(),
    )


def sets(rng):
    place = (0, 0)
    seen = {place}
    days = set()
    for _ in range(below(200)):
        place = place[0] + below(3) - 1, place[1] + below(3) - 1
        seen.add(place)
        days.add(below(30) * 1024)
        days.discard(below(30) * 1024)
    kinds = {"ab"[below(2)] for _ in range(2)}
    return len(seen), (1, 1) in seen, len(days), sum(days), sorted(seen)[0][1], len(kinds), bool(days)


def dicts_and_enums(rng):
    today = Weather.SUN
    days = {}
    rolls = {face: 0 for face in range(1, 4)}  # noqa: C420
    for _ in range(below(6)):
        today = list(Weather)[below(3)] if random.random() < 0.7 else today
        days[today] = days.get(today, 0) + today.value
        rolls[1 + below(3)] += 1
    ordered = sum(k * weather.value * count for k, (weather, count) in enumerate(days.items(), 1))
    return {
        "today": today,
        "name": today.name.lower(),
        "numbers": [
            ordered,
            len(days),
            Weather.SNOW in days,
            today is Weather.RAIN,
            max(rolls, key=rolls.get),
        ],
    }


def computed_keys(rng):
    ranks = [below(13) for _ in range(7)]
    counts = {-1: 0}
    for rank in ranks:
        counts[rank] = counts.get(rank, 0) + 1
    totals = collections.defaultdict(float)
    for rank, count in counts.items():
        totals[rank % 3, count] += random.random()
    counter = collections.Counter(ranks)
    return (
        sum(k * rank for k, rank in enumerate(counts)),
        max(totals.values()) + totals[7, 7] + len(totals),
        sorted(counter.values())[-1] + counter[5] + counts[ranks[0]] + (3 in counts),
        sorted([ranks.count(rank) for rank in set(ranks)], reverse=True)[1],
    )


@dataclasses.dataclass
class Rates:
    yearly: float = 0.12

    def __post_init__(self):
        self.weekly = self.yearly / 52

    @property
    def noise(self):
        return random.random()

    def grown(self, amount):
        return amount * (1 + self.weekly)


def starts_with_none(rng, rates=Rates()):  # noqa: B008
    best = None
    point = None
    for _ in range(1 + below(4)):
        x = rates.grown(rates.noise - rates.noise)
        if best is None or x > best[0]:
            best = x, below(9)
        if point is None and x > 0.3:
            point = below(3)
    return (
        best[0],
        best[1],
        {1: 5}.get(point, 6),
        point == 1,
        point if point else -1,
        point is not None and point + 1,
    )


OPERATIONS = [
    computed_keys,
    starts_with_none,
    list_methods,
    changes_while_it_loops,
    lists_from_earlier_rounds,
    events_in_a_heap,
    sorts_with_keys,
    sets,
    dicts_and_enums,
]


def deals(rng):
    deck = [rank + suit for rank in "23456789TJQKA" for suit in "cdhs"]
    random.shuffle(deck)
    hand = [deck.pop() for _ in range(2)]
    return {
        "hand": hand,
        "is_suited": hand[0][1] == hand[1][1],
        "coin": rng.choice(["heads", "tails"], p=[0.9, 0.1]),
    }


DRAWS = {
    "random": lambda: random.random(),
    "uniform": lambda: random.uniform(3, -1),
    "randint": lambda: random.randint(-1, 2),
    "randrange": lambda: random.randrange(9, 0, -4) + random.randrange(2),
    "getrandbits": lambda: random.getrandbits(3),
    "gauss": lambda: random.gauss(1, -2) + random.normalvariate(0, 1),
    "expovariate": lambda: random.expovariate(-4),
    "triangular": lambda: random.triangular(1, 9, 2) + random.triangular(),
    "gammavariate": lambda: random.gammavariate(0.5, 3) * random.betavariate(2, 5),
    "paretovariate": lambda: random.paretovariate(3) + random.weibullvariate(2, 0.7),
    "vonmisesvariate": lambda: random.vonmisesvariate(0.5, 2),
    "choices": lambda: sum(
        random.choices([1, 10, 100], cum_weights=[1, 1, 4], k=3) + random.choices(range(4))
    ),
    "sample": lambda: random.sample(range(9), 3)[2],
    "NumPy's": lambda: (
        np.random.randint(3) + np.random.rand(2)[1] + np.random.randn() + np.random.uniform(2, 1)
    ),
    "NumPy's others": lambda: np.random.choice([1, 5], p=[0.2, 0.8]) * np.random.normal(1, 2, 3).sum(),
}


def drawn_by(rng, draw):
    return draw()


def grows_for_ever(rng, count):
    arrivals = []
    while len(arrivals) < count:
        arrivals.append(random.random())
    return len(arrivals)


RESULTS = []
OWN = random.Random(1)
own_random = OWN.random


def writes_to_a_global(rng):
    RESULTS.append(random.random())
    return 0


def rebinds_a_global(rng):
    global RESULTS
    RESULTS = [1]
    return 0


def mixes_a_list(rng):
    log = [0]
    log.append("done")
    return len(log)


def builds_a_string(rng):
    flips = ""
    while "HH" not in flips:
        flips += random.choice("HT")
    return len(flips)


class Deck:
    def draw(self):
        return random.randint(1, 13)


REFUSED = {
    "may have been given": writes_to_a_global,
    "global. A model cannot change": rebinds_a_global,
    "a list that mixes numbers, strings": mixes_a_list,
    "a list that mixes numbers and strings": lambda rng: len([random.random(), "a"]),
    "a string that is built up": builds_a_string,
    "print. A model prints nothing": lambda rng: print(random.random()),
    "random.seed. A model draws from its own": lambda rng: random.seed(1),
    "numpy.random.seed. A model draws": lambda rng: np.random.seed(1),
    "numpy.random.default_rng. A model draws": lambda rng: np.random.default_rng().random(),
    "'OWN', which is a generator from outside": lambda rng: OWN.random(),
    "'own_random', which is a generator from outside": lambda rng: own_random(),
    "'Deck', which is a class. Keep its state": lambda rng: Deck().draw(),
    "the order of a set": lambda rng: list({below(9), 3})[0],  # noqa: RUF015
    "a float in a set": lambda rng: len({random.random()}),
    "statistics.quantiles. Sort the list": lambda rng: statistics.quantiles([1, 2]),
    "a comparison with an iterator": lambda rng: np.random.choice(["a", "b"], 2) == ["a", "a"],
    "this call of random.randint": lambda rng: random.randint(6),
}
