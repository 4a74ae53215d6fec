"""Routes that take readings."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Query, Request, Response

from curvewatch.api import models, requests
from curvewatch.api.paths import FILTER
from curvewatch.api.responses import answer
from curvewatch.api.service import Service, key_of, refuse_other_parameters, service_of
from curvewatch.api.tables import is_table, read_posted_table
from curvewatch.formats.json_body import read_json
from curvewatch.formats.line_protocol import Lines, read_lines
from curvewatch.monitoring.batch import Batch
from curvewatch.monitoring.entries import Ingest
from curvewatch.monitoring.errors import OverLimit, Unavailable
from curvewatch.storage.keys import RequestKey

router = APIRouter(tags=["readings"], responses=models.ERRORS)

# Today's times land within this of 1970 if they are read in a unit a thousand times too fine.
SUSPECT_SECONDS = 31 * 86_400


@router.post(
    FILTER + "/readings", response_model=models.Accepted, openapi_extra=requests.FOR_ONE_FILTER
)
async def post_readings(request: Request) -> Response:
    """Take readings for one filter, creating it if need be. Answers once they are durable."""
    return await _ingest(request, request.path_params["filter"])


@router.post(
    "/v1/readings", response_model=models.Accepted, openapi_extra=requests.FOR_MANY_FILTERS
)
async def post_readings_for_many(request: Request) -> Response:
    """Take readings for many filters: rows that name theirs, or one input with many outputs."""
    return await _ingest(request, None)


@router.post("/v1/write", response_model=models.AcceptedLines, openapi_extra=requests.LINES)
async def post_line_protocol(
    request: Request,
    x: Annotated[str, Query(description="The input's field.")] = "x",
    y: Annotated[
        list[str] | None, Query(description="The output's field: `y` by default. May be repeated.")
    ] = None,
    filter_tag: Annotated[
        str | None, Query(description="The tag that names the filter, in place of the measurement.")
    ] = None,
    others: Annotated[
        list[str] | None,
        Query(alias="with", description="Another input's field or tag. May be repeated."),
    ] = None,
    precision: Literal["ns", "us", "ms", "s"] = "ns",
) -> Response:
    """Take InfluxDB line protocol. Bad lines are counted, and lines sent again are applied once."""
    refuse_other_parameters(request, "x", "y", "with", "filter_tag", "precision")
    service = service_of(request)
    async with service.bodies.read(request) as body:
        lines = await service.bodies.parse(
            body,
            lambda: read_lines(
                body,
                x=x,
                y=y or ["y"],
                filter_tag=filter_tag,
                others=others or (),
                precision=precision,
                max_rows=service.limits.max_readings,
                max_name_length=service.limits.max_name_length,
            ),
        )
        key = key_of(request, body)
        if key is None and not np.isnan(lines.batch.t).any():
            key = RequestKey.implied_by(request.scope["query_string"] + b"\n" + body)
        lines = await _write_lines(service, lines, key)
    service.metrics.bad_lines.inc(lines.bad)
    service.metrics.ignored_lines.inc(lines.ignored)
    problems = lines.problems + _doubts(lines, [x, *(y or ["y"])])
    left_out = {"bad": lines.bad, "ignored": lines.ignored, "problems": problems}
    return answer(_counts(lines.batch) | left_out)


async def _ingest(request: Request, name: str | None) -> Response:
    service = service_of(request)
    limits, told = service.limits, {}
    async with service.bodies.read(request) as body:
        if is_table(request):
            table = await service.bodies.parse(
                body, lambda: read_posted_table(request, body, name, limits), inline=False
            )
            batch, told = table.batch, {"notes": table.notes, "problems": table.problems}
        else:
            batch = await service.bodies.parse(
                body, lambda: read_json(body, name, limits.max_readings)
            )
        await service.fleet.write(Ingest(batch), key_of(request, body))
    return answer(_counts(batch) | told)


async def _write_lines(service: Service, lines: Lines, key: RequestKey | None) -> Lines:
    """A refusal would make Telegraf send the batch for ever, and hold up the filters that fit."""
    batch = lines.batch
    try:
        if len(batch):
            await service.fleet.write(Ingest(batch, once=True), key)
    except OverLimit as refusal:
        parts, partial = await service.fleet.gather("existing", names=batch.filters)
        if partial:
            raise Unavailable("Part of the cluster did not answer; send this again.") from None
        fitting = batch.only({name for part in parts for name in part})
        await service.fleet.write(Ingest(fitting, once=True), key)
        bad = lines.bad + len(batch) - len(fitting)
        return replace(lines, batch=fitting, bad=bad, problems=[str(refusal), *lines.problems])
    return lines


def _doubts(lines: Lines, fields: list[str]) -> list[str]:
    """Signs of a parameter that does not suit the lines, which is no reason to refuse them."""
    if lines.ignored and not len(lines.batch):
        return [f"No line has a field {' or '.join(map(repr, fields))}; name yours with x= and y=."]
    if len(lines.batch) and (
        absent := [k for k, v in lines.batch.others.items() if np.isnan(v).all()]
    ):
        return [f"No line has a field or tag {absent[0]!r}; the readings were taken without it."]
    if (np.abs(lines.batch.t) < SUSPECT_SECONDS).any():
        return ["Some times are in January 1970; if the timestamps are coarser, set precision=."]
    return []


def _counts(batch: Batch) -> dict[str, Any]:
    skipped = int(np.count_nonzero(batch.missing))
    return {"accepted": len(batch) - skipped, "skipped": skipped}
