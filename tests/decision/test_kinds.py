"""The table of kinds is whole: a new event on a fact that decides must say which way it moves access."""

from grantlog.catalog import EVENT_TYPES
from projections.impact.kinds import KINDS

LEAVE_ACCESS_AS_IT_IS = {
    "app.created",
    "app.secret_rotated",
    "app.updated",
    "decisions.changed",
    "token.updated",
}


def test_every_event_of_a_deciding_fact_widens_narrows_or_is_known_to_do_neither():
    silent = {
        topic
        for topic, event in EVENT_TYPES.items()
        if event.FACT in KINDS and event not in (*KINDS[event.FACT].WIDENING, *KINDS[event.FACT].NARROWING)
    }
    assert silent == LEAVE_ACCESS_AS_IT_IS
