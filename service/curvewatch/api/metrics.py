"""Prometheus metrics: the filters' from live state at each scrape, and the service's own."""

import asyncio
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from time import perf_counter
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.metrics import Counter, Histogram
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from curvewatch.fleet.interface import Fleet
from curvewatch.monitoring.views import View

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_OF_WINDOWS = {
    "index": ("index", "The index of increase I_n."),
    "denoised_index": ("denoised_index", "The index of the curve under the noise."),
    "baseline_index": ("baseline_index", "The denoised index of the baseline."),
    "degeneracy": ("b_n", "B_n, which keeps growing with n when there is noise."),
    "noise_ratio": ("noise_ratio", "The share of the summed differences that is due to noise."),
    "coverage_ratio": ("coverage", "How much of the window has data."),
    "window_readings": ("n", "Readings that the window keeps now."),
}
_OF_FILTERS = {
    "readings": ("readings", "Readings taken."),
    "skipped_readings": ("skipped", "Rows left out for a missing x or y."),
    "late_readings": ("late", "Readings that were older than one taken before."),
    "check_failures": ("check_failures", "Checks that failed, leaving their readings unjudged."),
    "events": ("events", "Events raised, firing and resolved."),
}
_ALERT_LABELS = ("filter", "window", "kind", "severity")
_INGEST_ROUTES = ("/v1/filters/{filter}/readings", "/v1/readings", "/v1/write")
_BUCKETS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0)


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.bad_lines = Counter(
            "curvewatch_bad_lines", "Lines of line protocol that were left out.", registry=registry
        )
        self.ignored_lines = Counter(
            "curvewatch_ignored_lines", "Lines with neither the x nor a y field.", registry=registry
        )
        self._requests = Counter(
            "curvewatch_http_requests",
            "Requests answered.",
            ("route", "method", "status"),
            registry=registry,
        )
        self._durations = Histogram(
            "curvewatch_http_request_duration_seconds",
            "Time to answer a request.",
            ("route",),
            buckets=_BUCKETS,
            registry=registry,
        )
        self._series: dict[tuple[str, str, int], tuple[Counter, Histogram]] = {}
        self._version = version("curvewatch")
        # A counter that first appears above zero shows no increase, so these start out at zero.
        for route in _INGEST_ROUTES:
            for status in (200, 413, 422, 429, 500, 503):
                self._requests.labels(route, "POST", status)

    def count_request(self, route: str, method: str, status: int, seconds: float) -> None:
        key = route, method, status
        if key not in self._series:
            self._series[key] = self._requests.labels(*key), self._durations.labels(route)
        requests, durations = self._series[key]
        requests.inc()
        durations.observe(seconds)

    async def scrape(self, fleet: Fleet) -> bytes:
        summaries = [summary for part in await fleet.gather_own("summaries") for summary in part]
        build = GaugeMetricFamily("curvewatch_build_info", "The version.", labels=["version"])
        build.add_metric([self._version], 1)
        ready = fleet.problem is None
        service = [
            build,
            GaugeMetricFamily("curvewatch_ready", "1 while writes can be taken.", ready),
            GaugeMetricFamily("curvewatch_filters", "Filters in this process.", len(summaries)),
            *map(_without_creation_times, self._registry.collect()),
        ]
        return await asyncio.to_thread(generate_latest, _Scrape(service, summaries))


def _without_creation_times(family: Metric) -> Metric:
    family.samples = [sample for sample in family.samples if not sample.name.endswith("_created")]
    return family


class _Scrape(Collector):
    def __init__(self, service: list[Metric], summaries: list[View]) -> None:
        self._service = service
        self._summaries = sorted(summaries, key=lambda summary: summary["filter"])

    def collect(self) -> Iterator[Metric]:
        yield from self._service
        filters = self._summaries
        windows = [(f["filter"], name, w) for f in filters for name, w in f["windows"].items()]
        for name, (field, meaning) in _OF_WINDOWS.items():
            rows = ((filter_name, window, brief[field]) for filter_name, window, brief in windows)
            yield _family(GaugeMetricFamily, name, meaning, ("filter", "window"), rows)
        for name, (field, meaning) in _OF_FILTERS.items():
            counts = ((f["filter"], f[field]) for f in filters)
            yield _family(CounterMetricFamily, name, meaning, ("filter",), counts)
        yield _family(
            GaugeMetricFamily,
            "last_reading_timestamp_seconds",
            "When the service last received a reading.",
            ("filter",),
            ((f["filter"], f["last_received"]) for f in filters),
        )
        yield _family(
            GaugeMetricFamily,
            "alert",
            "1 while the alert is firing.",
            _ALERT_LABELS,
            (
                (f["filter"], alert["window"], alert["kind"], alert["severity"], 1)
                for f in filters
                for alert in f["alerts"]
            ),
        )
        yield _family(
            GaugeMetricFamily,
            "alert_last_fired_timestamp_seconds",
            "When the service received what last raised the alert, firing still or not.",
            _ALERT_LABELS,
            ((f["filter"], *fired) for f in filters for fired in f["last_fired"]),
        )


def _family(
    kind: type[GaugeMetricFamily | CounterMetricFamily],
    name: str,
    meaning: str,
    labels: tuple[str, ...],
    rows: Iterable[tuple[Any, ...]],
) -> Metric:
    """Each row is the labels' values and then the sample's. An undefined value has no sample."""
    family = kind(f"curvewatch_{name}", meaning, labels=labels)
    for *values, sample in rows:
        if sample is not None:
            family.add_metric(values, sample)
    return family


class CountRequests:
    """Middleware. Labels by route template, so that the number of series is fixed."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        status, began = 500, perf_counter()

        async def watch(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, watch)
        finally:
            route = getattr(scope.get("route"), "path_format", "other")
            self._metrics.count_request(route, scope["method"], status, perf_counter() - began)
