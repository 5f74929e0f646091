"""The presence that a wildcard subscription receives, in an app where `TOPIC/p` is the presence of `TOPIC`."""

from msgspec.structs import replace

from projections.questions import Question


def presence_within(question: Question) -> list[Question]:
    """What must be allowed besides: `presence` on every TOPIC whose `TOPIC/p` this subscription can match.

    The results may name filters, which a rule must cover as it would a subscription.
    """
    if question.action != "subscribe" or question.kind != "topic" or question.objection:
        return []
    if not question.name:
        return [replace(question, action="presence")]
    levels, watched = question.name.split("/"), []
    if levels[-1] == "#":
        watched.append(question.name)
        levels.pop()  # It matches its parent too.
    # `p` and `/p` are ordinary topics.
    if levels and levels[-1] in ("+", "p") and (parent := "/".join(levels[:-1])):
        watched.append(parent)
    return [replace(question, action="presence", name=name, resource=f"topic:{name}", also=None) for name in watched]
