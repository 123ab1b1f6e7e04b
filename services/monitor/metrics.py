"""Prometheus metrics, worked out when they are scraped."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily, Metric

from volstream.services.monitor.vitals import Vitals


def of_services(vitals: Vitals) -> Iterator[Metric]:
    healthy = GaugeMetricFamily("volstream_healthy", "1 while all is well.", labels=["service"])
    for name, fault in vitals.faults().items():
        healthy.add_metric([name], fault is None)
    lag = GaugeMetricFamily(
        "volstream_lag_records", "Records not yet committed.", labels=["service", "partition"]
    )
    for name, health in vitals.services.items():
        for partition, records in health.lag.items():
            lag.add_metric([name, str(partition)], records)
    yield from (healthy, lag)
