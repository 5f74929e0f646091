"""A wiki that keeps its pages in SQLite, and asks Grantlog who may read and edit them."""

import json
import os
import sqlite3
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated

from fastapi import Body, Depends, FastAPI, HTTPException

from grantlog_client import AsyncClient, Caller, Filter
from grantlog_client.fastapi import Guard

database = sqlite3.connect(":memory:", check_same_thread=False)
database.executescript("""
    CREATE TABLE pages (id TEXT PRIMARY KEY, text TEXT);
    INSERT INTO pages VALUES ('holidays', 'Thirty days.'), ('roadmap', 'Ship it.'), ('salaries', 'Too low.');
""")

client = AsyncClient("http://127.0.0.1:8080", app="wiki", key=os.environ["WIKI_KEY"])
guard = Guard(client)


@asynccontextmanager
async def lifespan(_: FastAPI) -> AsyncIterator[None]:
    async with client:
        yield


app = FastAPI(lifespan=lifespan)


def page(id: str) -> str:
    return f"page:{id}"


@app.get("/pages/{id}", dependencies=[Depends(guard.require("read", page))])
async def read_page(id: str) -> dict[str, str]:
    if row := database.execute("SELECT text FROM pages WHERE id = ?", [id]).fetchone():
        return {"id": id, "text": row[0]}
    raise HTTPException(404)


@app.put("/pages/{id}", dependencies=[Depends(guard.require("edit", page))])
async def edit_page(id: str, text: Annotated[str, Body(embed=True)]) -> dict[str, str]:
    database.execute("REPLACE INTO pages VALUES (?, ?)", [id, text])
    return {"id": id, "text": text}


@app.get("/pages")
async def list_pages(
    readable: Annotated[Filter, Depends(guard.filter("read", "page"))],
    caller: Annotated[Caller, Depends(guard.caller)],
) -> list[str]:
    match readable.allows:
        case "all" | "all_except":
            return page_ids("NOT IN", readable.excepted)
        case "only":
            return page_ids("IN", readable.only)
        case "conditional":
            return await guard.keep(caller, "read", page_ids("NOT IN", frozenset()), page)


def page_ids(operator: str, ids: frozenset[str]) -> list[str]:
    query = f"SELECT id FROM pages WHERE id {operator} (SELECT value FROM json_each(?)) ORDER BY id"
    return [id for (id,) in database.execute(query, [json.dumps(list(ids))])]
