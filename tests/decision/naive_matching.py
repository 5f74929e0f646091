"""Topic filters and Ant patterns for the naive evaluator. It compares two filters by trying every topic."""

import itertools
import re
from functools import cache

ALPHABET = ["a", "b", "p", "ann", "bob", "$SYS", "other"]
EVERY_TOPIC = [levels for depth in range(1, 5) for levels in itertools.product(ALPHABET, repeat=depth)]


def topic_matches(filter, topic):
    if topic[0].startswith("$") and filter[0] in ("+", "#"):
        return False
    if filter[-1] == "#":
        filter, topic = filter[:-1], topic[: len(filter) - 1]
    return len(filter) == len(topic) and all(want in ("+", got) for want, got in zip(filter, topic, strict=True))


def is_filter(name):
    return "+" in name or "#" in name


@cache
def topics_of(asked):
    if asked.startswith("$queue/"):
        return frozenset(("$queue", *topic) for topic in topics_of(asked.removeprefix("$queue/")))
    levels = tuple(asked.split("/"))
    return frozenset([t for t in EVERY_TOPIC if topic_matches(levels, t)] if is_filter(asked) else [levels])


@cache
def topics_watched_by(asked):
    return frozenset(topic for topic in EVERY_TOPIC if topic_matches(asked.split("/"), (*topic, "p")))


@cache
def filter_covers(granted, asked):
    return all(topic_matches(granted.split("/"), topic) for topic in topics_of(asked))


@cache
def filter_touches(denied, topics):
    return any(topic_matches(denied.split("/"), topic) for topic in topics)


@cache
def presence_received(asked):
    """The topics whose presence this filter receives, in two sets: as the parent of its `#`, and otherwise."""
    levels = asked.split("/")
    alphabet = {*levels, "p", "other"} - {"+", "#"}
    every = (t for depth in range(1, len(levels) + 2) for t in itertools.product(sorted(alphabet), repeat=depth))
    found = {True: [], False: []}
    for topic in every:
        if topic != ("",) and topic_matches(levels, (*topic, "p")):
            found[len(topic) + 1 < len(levels)].append("topic:" + "/".join(topic))
    return list(filter(None, found.values()))


@cache
def ant_matches(pattern, path):
    """For patterns without a trailing slash."""
    if path.endswith("/"):
        return "**" in pattern and ant_matches(pattern, path[:-1])
    expression = "".join(
        "(/[^/]+)*" if part == "**" else "/" + re.escape(part).replace(r"\*", "[^/]*").replace(r"\?", "[^/]")
        for part in pattern.split("/")[1:]
    )
    return bool(re.fullmatch(expression, path) or ("**" not in pattern and re.fullmatch(expression, path + "/")))
