"""Estimate the networks of a run's segments, and warn of doubtful ones."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from fabisearch_cli.analysis.findings import Network
from fabisearch_cli.analysis.requirements import join_rows
from fabisearch_cli.core.series import RoiSeries
from fabisearch_cli.core.signals import decorrelation_time
from fabisearch_cli.core.timeline import Segment
from fabisearch_cli.networks.changes import Change, describe_change
from fabisearch_cli.networks.clusters import Adjacency, cut, matched_numbers
from fabisearch_cli.networks.consensus import cluster_count, estimate, given_rank
from fabisearch_cli.runtime import Runtime
from fabisearch_cli.settings import Settings
from fabisearch_cli.wording import counted, listed

# With fewer volumes, or fewer independent ones, a correlation's standard error is 0.2 to 0.4.
_FEWEST_VOLUMES, _FEWEST_INDEPENDENT = 25, 10


def segment_networks(
    series: RoiSeries, segments: Sequence[Segment], detection_rank: int, runtime: Runtime
) -> tuple[Network, ...]:
    """Estimate each segment's network, and what changed at each boundary that is not a join."""
    settings, usable = series.settings, series.usable
    rois = series.rois.take(np.flatnonzero(usable).tolist())
    blocks, tau = _blocks(series, segments), _decorrelation_time(series)

    runtime.progress.stage("Networks", len(segments) * settings.network_runs)
    estimates = runtime.side_by_side(
        lambda block: estimate(block, tau, detection_rank, settings, runtime), blocks
    )
    clusters = matched_numbers([found.clusters for found in estimates])

    def change_after(number: int) -> Change | None:
        if segments[number].stop in series.timeline.joins:
            return None
        both = slice(number, number + 2)
        return describe_change(
            blocks[both], clusters[both], rois.names, rois.communities, tau, settings.seed
        )

    full_size = partial(_with_dropped_rois, usable)
    changes = [None, *runtime.side_by_side(change_after, range(len(segments) - 1))]
    return tuple(
        Network(
            segment,
            series.rois.names,
            full_size(found.consensus),
            tuple(
                Adjacency(full_size(c.matrix), c.threshold)
                for c in cut(found.consensus, numbers, settings)
            ),
            found.rank,
            full_size(numbers, missing=0),
            full_size(found.stability),
            change,
            correlation,
        )
        for segment, found, numbers, change, correlation in zip(
            segments,
            estimates,
            clusters,
            changes,
            segment_correlations(series, segments),
            strict=True,
        )
    )


def segment_correlations(series: RoiSeries, segments: Sequence[Segment]) -> np.ndarray:
    """Return segments × ROIs × ROIs of Pearson's r; NaN for an ROI that is dropped or constant."""
    matrices = []
    for block in _blocks(series, segments):
        block = np.where(np.ptp(block, axis=0) > 0, block, np.nan)
        matrices.append(_with_dropped_rois(series.usable, np.corrcoef(block, rowvar=False)))
    return np.stack(matrices)


def _blocks(series: RoiSeries, segments: Sequence[Segment]) -> list[np.ndarray]:
    bounds = [series.timeline.split(segment.start) for segment in segments[1:]]
    return np.split(series.values[:, series.usable], bounds)


def _decorrelation_time(series: RoiSeries) -> float:
    """Return that of the whole run, since a short segment underestimates its own."""
    return decorrelation_time(series.values, join_rows(series.timeline))


def _with_dropped_rois(
    usable: np.ndarray, values: np.ndarray, missing: float = np.nan
) -> np.ndarray:
    if usable.all():
        return values
    whole = np.full((len(usable),) * values.ndim, missing, dtype=values.dtype)
    whole[np.ix_(*[usable] * values.ndim)] = values
    return whole


def about_networks(networks: Sequence[Network], series: RoiSeries) -> Iterator[str]:
    """Warn of segments too short for a network, and of settings that give doubtful ones."""
    if networks:
        yield from _about_short_segments(networks, series)
        yield from _about_settings(networks, series.settings)


def _about_short_segments(networks: Sequence[Network], series: RoiSeries) -> Iterator[str]:
    tau = _decorrelation_time(series)
    fewest = max(_FEWEST_VOLUMES, round(_FEWEST_INDEPENDENT * tau))
    if short := [n for n, one in enumerate(networks, 1) if one.segment.n_volumes < fewest]:
        which = "Segment {} is" if len(short) == 1 else "Segments {} are"
        yield (
            f"{which.format(listed(short))} too short for a reliable network: under {fewest} "
            f"volumes, which at this run's autocorrelation are {fewest / tau:.0f} independent "
            "observations. Expect clusters that are largely noise, and little power to show what "
            "changed."
        )


def _about_settings(networks: Sequence[Network], settings: Settings) -> Iterator[str]:
    n_rois = int(np.isfinite(networks[0].consensus.diagonal()).sum())
    n_clusters = max(network.n_clusters or 0 for network in networks)
    if isinstance(settings.clusters, int):
        n_clusters = cluster_count(settings, n_rois)
        if n_clusters < settings.clusters:
            yield (
                f"{n_rois} ROIs are too few for {settings.clusters} clusters, so the networks have "
                f"{n_clusters}. Give --clusters, --threshold or --edges to choose."
            )
        elif 2 * n_clusters > n_rois:
            yield (
                f"With {n_clusters} clusters of only {n_rois} ROIs, the networks have few edges or "
                "none. Lower --clusters."
            )
    if settings.clusters and (rank := given_rank(settings)) and rank < n_clusters:
        yield (
            f"Rank {rank} is below the {n_clusters} clusters, which its factors may not tell "
            f"apart. Give --network-rank {n_clusters} or more, or fewer --clusters."
        )
    for number, network in enumerate(networks, 1):
        n_edges = network.cuts[0].n_edges
        if settings.edges and not 0.5 <= n_edges / settings.edges <= 2:
            yield (
                f"Segment {number} has {counted(n_edges, 'edge')}, the nearest to {settings.edges} "
                "that its ROIs and the ties in its consensus allow. More --network-runs break ties."
            )
        for empty in (c for c in network.cuts if settings.threshold and not c.n_edges):
            yield (
                f"Segment {number} has no edge above {empty.threshold:g}. Lower --threshold, or "
                "give --edges."
            )
