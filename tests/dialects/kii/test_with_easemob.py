"""Kii's names, addresses and pseudo users in an app that also serves Easemob."""

import pytest

from tests.dialects.callers import ORG, Easemob, deny, error
from tests.dialects.kii.client import DENIED, PASSWORD
from tests.dialects.kii.test_profiles import TAKEN, pseudo_user, update

DUPLICATE = 400, "duplicate_unique_property_exists"
MAIL, PHONE = "ann@example.org", "09012345678"


@pytest.fixture
async def app(api):
    return await api.create_app(org=ORG, dialects=["kii", "easemob"], open_registration=True, profiles=True)


def easemob(kii):
    return Easemob(kii.app.api, f"/easemob/{ORG}/{kii.app.id}", kii.auth)


async def test_a_verified_address_becomes_nobody_elses_name_or_address(admin, nobody, ann, eve):
    await update(admin, "users/ann", emailAddress=MAIL, phoneNumber=PHONE)
    assert error(await easemob(eve)("PUT", "/users/me", {"email": MAIL.upper()})) == DUPLICATE
    for name in MAIL, PHONE:
        assert error(await easemob(nobody)("POST", "/users", {"username": name})) == DUPLICATE
    assert await nobody.error("POST", "users", {"loginName": PHONE, "password": PASSWORD}) == TAKEN
    assert await eve.error("POST", "users/me", {"loginName": PHONE}) == TAKEN
    (await easemob(ann)("PUT", "/users/me", {"email": MAIL})).ok()
    await update(ann, loginName=PHONE)


async def test_a_name_in_use_becomes_nobodys_address_in_any_case(app, eve):
    await app.run("grant", subject="user:Cy@example.org", actions=["read"], resource="doc:1")
    assert error(await easemob(eve)("PUT", "/users/me", {"email": "cy@example.org"})) == DUPLICATE


async def test_a_deny_of_changing_passwords_binds_a_pseudo_users_first(app):
    pseudo, _ = await pseudo_user(app)
    await deny(app, "role:default", "put", "path:/users/*/password")
    assert await pseudo.error("POST", "users/me", {"loginName": "pam", "password": PASSWORD}) == DENIED
    await update(pseudo, displayName="Pam")
