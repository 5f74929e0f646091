"""Keeps a user's login name and verified addresses from being taken by another, in any dialect."""

from typing import get_args

from grantlog.kii.address import Address, Field, user_at
from projections.views.app_view import AppView
from service.dialects.boundaries import Boundary


class KiiBoundary(Boundary):
    def reserves(self, app: AppView, subject: str, but: str | None = None) -> bool:
        kind, _, name = subject.partition(":")
        holders = (user_at(app.facts(Address), field, name) for field in get_args(Field))
        return kind == "user" and any(each not in (None, but) for each in holders)
