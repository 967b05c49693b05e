"""Seeded alterations of proof files: ones that make them false or incomplete, and blind damage."""

import base64
import copy
import json
import math
import zlib
from functools import cache
from pathlib import Path

import numpy as np

STORED = sorted((Path(__file__).parent / "data" / "proofs").glob("*.proof"))
KINDS = {"steps": "<i4", "hint_counts": "<i4", "hint_places": "<i4", "hint_values": "<f4"}


@cache
def _parsed(path):
    return json.loads(path.read_bytes())


def load(path):
    return copy.deepcopy(_parsed(path))


def unpack(lemma, name):
    return np.frombuffer(zlib.decompress(base64.b64decode(lemma[name])), KINDS[name]).copy()


def pack(lemma, name, values):
    lemma[name] = base64.b64encode(zlib.compress(np.asarray(values, KINDS[name]).tobytes(), 1)).decode()


def n_roots(lemma):
    return len(lemma["shares"]) * (2 * len(lemma["frame"]) - 1 if lemma["faces"] else 1)


def nodes_of(lemma):
    """Every node as [step, hint places, hint values, children], roots first."""
    ends = unpack(lemma, "hint_counts").cumsum().tolist()
    places, values = unpack(lemma, "hint_places").tolist(), unpack(lemma, "hint_values").tolist()
    steps = unpack(lemma, "steps").tolist()
    nodes = [[s, places[a:b], values[a:b], []] for s, a, b in zip(steps, [0, *ends], ends, strict=False)]
    following = iter(nodes[n_roots(lemma) :])
    for node in nodes:
        if node[0] >= 0:
            node[3] += [next(following), next(following)]
    return nodes


def plant(lemma, roots):
    nodes = list(roots)
    for node in nodes:
        nodes += node[3]
    places = [place for node in nodes for place in node[1]]
    lemma.update(n_steps=len(nodes), n_hints=len(places))
    pack(lemma, "steps", [node[0] for node in nodes])
    pack(lemma, "hint_counts", [len(node[1]) for node in nodes])
    pack(lemma, "hint_places", places)
    pack(lemma, "hint_values", [value for node in nodes for value in node[2]])


def pick(random, items):
    return items[random.integers(len(items))]


def claim(file, bound):
    """Make the file claim `bound`, with lemmas stretched to give it."""
    stretch = (bound / file["lower_bound"]) ** (0.5 if file["method"] == "lts" else 1) * (1 + 1e-15)
    for lemma in file["lemmas"]:
        lemma["width"] *= stretch
    file.update(lower_bound=bound, upper_bound=max(bound, file["upper_bound"]))


@np.errstate(all="ignore")
def is_beaten(file):
    """Whether the file's own coefficients are plainly below its lower bound, by plain floating point."""
    sizes = np.abs(file["root_weights"] * (file["y"] - np.array(file["x"]) @ file["coefficients"]))
    bound = file["lower_bound"] * (1 - 1e-10)
    if file["method"] == "S":
        count = (np.maximum(1 - (sizes / file["k0"] / bound) ** 2, 0) ** 3).sum()
        return count > (len(sizes) + len(file["names"])) / 2
    kept = np.sort(sizes)[: file["quantile"]]
    return (kept @ kept if file["method"] == "lts" else kept[-1]) < bound


def raised_bound(file, random):
    claim(file, file["upper_bound"] * (1 + 10 ** random.uniform(-15, 0)))


def raised_bound_alone(file, random):
    file["lower_bound"] = file["upper_bound"] = file["upper_bound"] * (1 + 10 ** random.uniform(-15, 0))


def lowered_objective(file, random):
    file["lower_bound"] = file["upper_bound"] = file["lower_bound"] * (1 - 10 ** random.uniform(-15, -0.1))


def changed_datum(file, random):
    """Move responses towards the fit, or lower weights, until the bound is false."""
    fitted = np.array(file["x"]) @ file["coefficients"]
    while not is_beaten(file):
        row, share = random.integers(len(fitted)), 10 ** random.uniform(-4, 0)
        if random.random() < 0.3:
            file["root_weights"][row] *= 1 - share / 2
        else:
            file["y"][row] += share * (fitted[row] - file["y"][row])


def looser_criterion(file, random):
    while not is_beaten(file):
        if file["method"] == "S":
            file["k0"] *= 1 + 10 ** random.uniform(-6, 0)
        else:
            file.update(quantile=file["quantile"] - 1, method=file["method"].replace("lms", "lqs"))
            lemma = pick(random, file["lemmas"])
            lemma["count"] -= 1
            lemma["shares"][np.argmax(lemma["shares"])] -= any(lemma["shares"])


def dropped_subtree(file, random):
    lemma = pick(random, file["lemmas"])
    nodes = nodes_of(lemma)
    roots = nodes[: n_roots(lemma)]
    pick(random, [roots, *(node[3] for node in nodes if node[3])]).pop(-random.integers(2))
    plant(lemma, roots)


def repeated_subtree(file, random):
    lemma = pick(random, file["lemmas"])
    nodes = nodes_of(lemma)
    roots = nodes[: n_roots(lemma)]
    siblings = pick(random, [roots, *(node[3] for node in nodes if node[3])])
    siblings.append(pick(random, siblings))
    plant(lemma, roots)


def grafted_subtree(file, random):
    """A false bound, on a well-formed tree in which some subtrees stand in place of others."""
    raised_bound(file, random)
    lemma = pick(random, file["lemmas"])
    nodes = nodes_of(lemma)
    for _ in range(random.integers(1, 6)):
        place = int(len(nodes) ** random.random()) - 1
        nodes[place][:] = pick(random, nodes[place:])
    plant(lemma, nodes[: n_roots(lemma)])


def wrong_quota(file, random):
    """Shares that add up to the count, so that the cases no longer cover every choice of rows."""
    lemma = pick(random, file["lemmas"])
    lemma["shares"][random.integers(len(lemma["shares"]))] += math.ceil(lemma["count"]) - sum(lemma["shares"])


def collapsed_frame(file, random):
    """Coordinates that reach only some of the fits."""
    lemma = pick(random, file["lemmas"])
    frame = np.array(lemma["frame"])
    axis = random.integers(len(frame))
    frame[:, axis] = frame[:, axis - 1] * random.integers(2)
    lemma["frame"] = frame.tolist()


def dropped_lemma(file, random):
    part = pick(random, file["lemmas"])["part"]
    file["lemmas"] = [lemma for lemma in file["lemmas"] if lemma["part"] != part]


def _slots(holder):
    for key in holder if isinstance(holder, dict) else range(len(holder)):
        yield holder, key
        if isinstance(holder[key], dict | list):
            yield from _slots(holder[key])


def _some_slot(file, random):
    """A field at random, so that the short ones are chosen as often as the long ones, and a place in it."""
    holder = pick(random, [file, *file["lemmas"][:1]])
    name = pick(random, list(holder))
    inner = list(_slots(holder[name])) if isinstance(holder[name], list) else []
    return pick(random, inner) if inner and random.random() < 0.7 else (holder, name)


def not_a_number(file, random):
    bad, lemma = pick(random, [math.nan, math.inf, -math.inf]), pick(random, file["lemmas"])
    if lemma["n_hints"] and random.random() < 0.3:
        values = unpack(lemma, "hint_values")
        values[random.integers(len(values))] = bad
        return pack(lemma, "hint_values", values)
    holder, key = _some_slot(file, random)
    while not isinstance(holder[key], int | float):
        holder, key = _some_slot(file, random)
    holder[key] = bad


ALTERATIONS = [
    *(raised_bound, raised_bound_alone, lowered_objective, changed_datum, looser_criterion, dropped_subtree),
    *(repeated_subtree, grafted_subtree, wrong_quota, collapsed_frame, dropped_lemma, not_a_number),
]


def forged(number):
    """The name of an alteration, and a stored proof that it has made false or incomplete."""
    turn, kind = divmod(number, len(ALTERATIONS))
    file = load(STORED[turn % len(STORED)])
    ALTERATIONS[kind](file, np.random.default_rng(number))
    return ALTERATIONS[kind].__name__, json.dumps(file).encode()


JUNK = [
    *(
        None,
        True,
        "",
        "x",
        "\ud800",
        [],
        {},
        [[]],
        [None],
        [[1], [1, 2]],
        {"a": 1},
        [{}],
        "AAAA",
        [-1],
        [0.5],
    ),
    *(0, -1, 1, 2, 0.5, -0.0, 5e-324, 1e-300, 1e300, 1.7e308, 2**31, 2**63, 10**400, [[10**400]], [[0]]),
]


def damaged(number):
    """A stored proof with blind damage, which may be harmless: to its bytes, its fields or its trees."""
    random, path = np.random.default_rng([1, number]), STORED[number // 4 % len(STORED)]
    if number % 4 == 0:
        raw = bytearray(path.read_bytes())
        for _ in range(random.integers(1, 4)):
            at, length = random.integers(len(raw) + 1), int(2 ** random.uniform(0, 9))
            start = random.integers(len(raw) + 1)
            raw[at : at + pick(random, [0, 1, length, len(raw)])] = pick(
                random, [b"", random.bytes(1), raw[start : start + length]]
            )
        return bytes(raw)
    file = load(path)
    if number % 4 == 1:
        lemma, name = pick(random, file["lemmas"]), pick(random, list(KINDS))
        if len(values := unpack(lemma, name)):
            extremes = [3e38, 1e-45, -1] if name == "hint_values" else [2**31 - 1, -(2**31)]
            places = random.integers(len(values), size=random.integers(1, 4))
            values[places] = pick(random, [*extremes, *range(-7, 9), pick(random, values)])
            pack(lemma, name, values)
    else:
        holder, key = _some_slot(file, random)
        if random.random() < 0.1:
            del holder[key]
        else:
            holder[key] = pick(random, JUNK)
    return json.dumps(file).encode()
