"""Dotide's and Usergrid's own Python clients against a live server.

Both default to their vendors' hosts, so each is made in one place here, which points it at the server.
"""

import asyncio
import importlib
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import requests

from tests.harness.processes import ROOT


def installed(name, version):
    folder = ROOT / ".cache" / f"{name}-{version}"
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        # Only a finished install gets the folder's name.
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", f"{scratch}/client"]
            done = subprocess.run([*pip, f"{name}=={version}"], capture_output=True, text=True, timeout=150)
            assert done.returncode == 0, done.stdout + done.stderr
            Path(scratch, "client").rename(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        return importlib.import_module(name)


@pytest.fixture
async def server(start_server, database_url, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return await start_server("--database-url", database_url)


@pytest.mark.parametrize("version", ["v1", "v2"])
async def test_dotide(server, version):
    dotide, app = installed("dotide", "0.0.1"), await server.api.create_app()

    def connect(**credentials):
        api = dotide.Dotide(app.id, **credentials)
        api.client.host = f"{server.url.removeprefix('http://')}/dotide"
        api.client.secure, api.client.version = False, version
        return api

    def flows():
        owner = connect(client_id=app.id, client_secret=app.secret)
        owner.datastreams.create({"id": "id0", "name": "name0", "tags": ["tag0"], "properties": {"prop0": 1}})
        owner.datastreams.create({"id": "id1"})
        scopes = [{"permissions": ["read", "write", "delete"], "global": False, "ids": ["id2"], "tags": ["tag0"]}]
        created = owner.access_tokens.create({"scopes": scopes})
        value = created["access_token"]
        assert created["scopes"] == scopes and created["created_at"].endswith("Z")
        assert owner.access_tokens.filter({"limit": 10, "offset": 0}) == [owner.access_tokens.get(value)] == [created]

        holder = connect(access_token=value)
        assert [each["id"] for each in holder.datastreams.filter({"ids": ["id0", "id1"]})] == ["id0"]
        assert holder.datastreams.update("id0", {"name": "renamed"})["properties"] == {"prop0": 1}
        assert holder.datastreams.create({"id": "id2"})["id"] == "id2"
        assert holder.datastreams.delete("id2") is True
        for refused in (lambda: holder.datastreams.get("id1"), holder.access_tokens.filter):
            with pytest.raises(requests.HTTPError, match="Not Found"):
                refused()
        with pytest.raises(requests.HTTPError, match="no datapoints"):
            holder.datapoints.filter("id0")
        owner.datastreams.update("id1", {"tags": ["tag0"]})
        assert holder.datastreams.get("id1")["tags"] == ["tag0"]

        owner.access_tokens.update(value, {"scopes": [{"permissions": ["read"], "global": True}]})
        spare = owner.access_tokens.create({"scopes": scopes})["access_token"]
        assert owner.access_tokens.delete(spare) is True
        return value, spare

    value, spare = await asyncio.to_thread(flows)
    assert await app.allows(None, "read", "datastream:any", token=value)
    assert not await app.allows(None, "write", "datastream:id0", token=value)
    assert not await app.allows(None, "read", "datastream:id0", token=spare)


@pytest.mark.parametrize("system", ["easemob", "usergrid"])
async def test_usergrid(server, system):
    usergrid, app = installed("usergrid", "0.2.10"), await server.api.create_app(org="acme")

    def connect(secret):
        return usergrid.UsergridClient("acme", app.id, f"{server.url}/{system}", app.id, secret)

    def flows():
        with pytest.raises(ValueError, match="invalid_grant"):
            connect("wrong")
        # An entity saves and removes itself through this shared client.
        client = usergrid.Usergrid.client = connect(app.secret)
        stliu = client.POST("users", {"username": "stliu", "password": "a password"}).entity()
        jliu = client.POST("users", {"username": "jliu"}).entity()
        assert client.POST("users", {"username": "STLIU"}).is_duplicate_unique_value_error()
        stliu.put_property("nickname", "St")
        assert stliu.save().ok
        assert client.GET("users", "stliu").entity().get("nickname") == "St"
        listed = usergrid.UsergridQueryIterator(
            f"{client.base_url}/acme/{app.id}/users?ql=select *&limit=1", sleep_time=0, headers=client.session.headers
        )
        assert [listed.next()["username"] for _ in range(2)] == ["jliu", "stliu"]

        login = sys.modules["usergrid.UsergridAuth"].UsergridUserAuth("StLiu", "a password")
        login.authenticate(client)
        assert client.GET("users", "jliu", auth=login).ok
        assert client.DELETE("users", "jliu", auth=login).error == "unauthorized"
        assert client.DELETE("roles", "default").ok
        assert client.POST("roles", {"name": "default", "rolename": "default", "title": "Default"}).ok
        assert client.POST("roles/default/permissions", {"permission": "get,put,post,delete:/${user}-*/**"}).ok
        assert client.GET("users", "jliu", auth=login).error == "unauthorized"

        assert client.POST("roles", {"name": "reader"}).ok
        assert client.POST("roles/reader", {"permission": "get:/users/*"}).body["data"] == ["get:/users/*"]
        assert client.POST("roles/reader/users/stliu", {}).ok
        assert client.GET("users", "jliu", auth=login).ok
        assert client.GET("users", "jliu/groups", auth=login).ok == (system == "easemob")
        assert client.assign_role("reader", stliu).ok  # Despite its name, it sends DELETE.
        assert not client.GET("users", "jliu", auth=login).ok
        assert jliu.remove().ok
        assert client.GET("users", "jliu").error == "service_resource_not_found"
        return login.access_token

    token = await asyncio.to_thread(flows)
    assert await app.allows(None, "post", "path:/stliu-books", token=token)
    assert not await app.allows(None, "get", "path:/jliu-cats", token=token)
