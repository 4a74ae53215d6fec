"""Routes for Prometheus and for whatever supervises the process."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse

from curvewatch.api import models
from curvewatch.api.metrics import CONTENT_TYPE
from curvewatch.api.responses import answer
from curvewatch.api.service import service_of
from curvewatch.monitoring.errors import Unavailable

router = APIRouter(tags=["service"])


@router.get("/metrics", response_class=PlainTextResponse, responses=models.ERRORS)
async def get_metrics(request: Request) -> Response:
    """Prometheus metrics."""
    service = service_of(request)
    return Response(await service.metrics.scrape(service.fleet), media_type=CONTENT_TYPE)


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", response_model=models.Probe)
async def get_health() -> Response:
    """Whether the process answers."""
    return answer({"status": "ok"})


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", response_model=models.Probe, responses={503: models.ERRORS[503]})
async def get_readiness(request: Request) -> Response:
    """Whether readings can be taken."""
    if problem := service_of(request).fleet.problem:
        raise Unavailable(problem)
    return answer({"status": "ok"})
