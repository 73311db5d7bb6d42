"""Routes that take the same arguments by GET and by POST, checked against one model."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeVar

import pandas as pd
from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fink_fat_module.errors import InputError
from fink_fat_module.followup.formats.tabular import ENCODERS

from .served import Served

MOST_ROWS = 200_000
MOST_BODY_BYTES = 65_536
# As Fink's API labels them.
_MEDIA_TYPES = {
    "json": "application/json",
    "csv": "application/csv",
    "votable": "text/xml",
    "parquet": "parquet",
}


class Arguments(BaseModel):
    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, str_max_length=1000
    )


class TableArguments(Arguments):
    output_format: Literal["json", "csv", "votable", "parquet"] = Field("json", alias="output-format")


class PageArguments(TableArguments):
    offset: int = Field(0, ge=0, le=10**9, description="Rows to skip.")
    limit: int = Field(1000, ge=1, le=MOST_ROWS, description="Rows to return at most.")


_Model = TypeVar("_Model", bound=Arguments)
_Answer = Callable[[Served, _Model], Response]


def table_reply(
    table: pd.DataFrame, arguments: TableArguments, headers: dict[str, str] | None = None
) -> Response:
    format = arguments.output_format
    return Response(ENCODERS[format](table), media_type=_MEDIA_TYPES[format], headers=headers)


def notes_header(notes: Sequence[str]) -> dict[str, str]:
    """What was left out or assumed. JSON makes ASCII of any text, as a header needs."""
    return {"X-Notes": json.dumps(list(notes))}


def page_of(table: pd.DataFrame, offset: int, limit: int) -> tuple[pd.DataFrame, dict[str, str]]:
    """Some rows, and the headers that say how many there are and where the next page starts."""
    headers = {"X-Total-Count": str(len(table))}
    if offset + limit < len(table):
        headers["X-Next-Offset"] = str(offset + limit)
    return table.iloc[offset : offset + limit], headers


def paged_reply(table: pd.DataFrame, notes: list[str], arguments: PageArguments) -> Response:
    page, headers = page_of(table, arguments.offset, arguments.limit)
    return table_reply(page, arguments, {**headers, **notes_header(notes)})


async def _posted(request: Request) -> dict[str, Any]:
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > MOST_BODY_BYTES:
            raise InputError(f"the body is over the limit of {MOST_BODY_BYTES:,} bytes")
    try:
        given = json.loads(body or b"{}")
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict):
        raise InputError("the body must be a JSON object of arguments")
    return given


def _checked(model: type[_Model], given: dict[str, Any]) -> _Model:
    try:
        # An empty field of a form means the default, as does null.
        return model.model_validate({name: value for name, value in given.items() if value not in (None, "")})
    except ValidationError as error:
        fault = error.errors()[0]
        problem = "no such argument" if fault["type"] == "extra_forbidden" else fault["msg"]
        name = str(fault["loc"][0])[:60] if fault["loc"] else "arguments"
        raise InputError(f"{name}: {problem}") from error


def _documentation(model: type[Arguments]) -> dict[str, dict[str, Any]]:
    schema = model.model_json_schema()
    parameters = [
        {
            "name": name,
            "in": "query",
            "required": name in schema.get("required", ()),
            "description": field.get("description", ""),
            "schema": field,
        }
        for name, field in schema["properties"].items()
    ]
    return {
        "GET": {"parameters": parameters},
        "POST": {"requestBody": {"content": {"application/json": {"schema": schema}}}},
    }


def route(
    router: APIRouter, path: str, model: type[_Model], *, describes_itself: bool = False
) -> Callable[[_Answer[_Model]], _Answer[_Model]]:
    """Serve a function of the catalog and its checked arguments. The query string wins over the body."""

    def register(answer: _Answer[_Model]) -> _Answer[_Model]:
        documentation = _documentation(model)

        async def endpoint(request: Request) -> Response:
            given = {**(await _posted(request) if request.method == "POST" else {}), **request.query_params}
            if describes_itself and request.method == "GET" and not given:
                description = {"description": answer.__doc__, "args": documentation["GET"]["parameters"]}
                return Response(json.dumps(description), media_type=_MEDIA_TYPES["json"])
            return await run_in_threadpool(answer, request.app.state.served, _checked(model, given))

        for method, extra in documentation.items():
            router.add_api_route(
                path,
                endpoint,
                methods=[method],
                name=answer.__name__,
                description=answer.__doc__,
                openapi_extra=extra,
            )
        return answer

    return register
