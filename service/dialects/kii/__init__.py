"""Kii Cloud's topics and their ACLs, with the users, groups and things that those need."""

from service.dialects.kii import acl, groups, login, things, topics, users
from service.dialects.kii.call import routes

__all__ = ["acl", "groups", "login", "routes", "things", "topics", "users"]
