"""Tell the reader what the runs' own results share: states, times of change, and edges."""

from collections.abc import Iterator, Sequence
from functools import partial

from fabisearch_cli.core.run import Run, by_condition
from fabisearch_cli.core.timeline import HAEMODYNAMIC_DELAY_S
from fabisearch_cli.report.common.roi_labels import community_label
from fabisearch_cli.report.study import dynamics_figures
from fabisearch_cli.report.study.section import Answer, PageTable, Section, StudyFigure
from fabisearch_cli.report.study.statements import number_text, roi_name, selection_note
from fabisearch_cli.results.tables import File
from fabisearch_cli.states import clustering, estimate, features
from fabisearch_cli.stats.correction import LEVEL
from fabisearch_cli.study import density, segments, state_analysis
from fabisearch_cli.study.overview import Overview
from fabisearch_cli.study.state_analysis import StateAnalysis
from fabisearch_cli.wording import counted, listed, p_cell, p_text, some_of

_MOST_CONDITIONS, _MOST_STATES, _MOST_HUBS, _MOST_TIMES = 6, 12, 8, 10

STATE_FIGURE = File("figure_states.pdf", "Each run's states over time.")
CONNECTIVITY_FIGURE = File("figure_state_connectivity.pdf", "What sets each state apart.")
POINT_FIGURE = File("figure_changepoints.pdf", "The runs' own change points, and their density.")
AGGREGATE_FIGURE = File("figure_aggregate.pdf", "The aggregate network on the brain.")
DEGREE_FIGURE = File("figure_degrees.pdf", "The ROIs' degrees over time.")


def sections(overview: Overview) -> list[Section]:
    """Return the sections on states, on the runs' own change points and on their networks."""
    if not overview.states:
        return []
    return [_states(overview, overview.states), _change_points(overview), *_networks(overview)]


def _of_largest_conditions(runs: Sequence[Run]) -> tuple[list[Run], str]:
    """Choose the runs of the conditions that fit in a figure, with a note if some do not."""
    conditions = sorted(by_condition(runs).values(), key=len, reverse=True)
    shown = conditions[:_MOST_CONDITIONS]
    note = selection_note(shown, len(conditions), "conditions", "most runs")
    return [run for own in shown for run in own], note


def _states(overview: Overview, found: StateAnalysis) -> Section:
    plan, n_states = overview.plan, len(found.states)
    title = "States" + f" within {plan.community}" * bool(plan.community)
    needs = {one.measure.needs for one in overview.measurements.estimable(found.searched)}
    n_steady = sum(len(run.segments) == 1 for run in found.searched)
    lacking = ["connectivity states"] * (n_states < 2 and not found.estimate.reproducibility)
    lacking += ["segment lengths", "dwell times"] * ("segments" not in needs)
    why = f"{n_steady} of {counted(len(found.searched), 'run')} had no change point"
    untested = f"{listed(lacking).capitalize()} cannot be estimated: {why}." if lacking else ""
    if "segments" in needs and lacking:
        why = f"fewer than {clustering.FEWEST_SUBJECTS} subjects have a change point"
        untested = f"Connectivity states cannot be told apart: {why}." * (
            plan.states != 1 and n_states == 1
        )
    elif "segments" in needs and n_states > 1 and "states" not in needs:
        untested = "Occupancy and dwell times were not tested, as few runs switch between states."
    if "connectivity states" in lacking:
        return Section(title, untested=untested)

    details = []
    if found.events and (index := found.events.adjusted_rand_index) is not None:
        details.append(
            f"States against events: adjusted Rand index {index:.2f} (0 is chance, 1 a perfect "
            "match)."
        )
    return Section(
        title,
        _recurrence(overview, found),
        details=details,
        untested=untested,
        content=list(_state_content(overview, found, "segments" in needs)) if n_states > 1 else [],
        methods=" ".join(_state_methods(overview, found)),
        supplement=" ".join(_state_supplement(overview, found)),
    )


def _recurrence(overview: Overview, found: StateAnalysis) -> Answer:
    given, test = overview.plan.states, found.estimate.reproducibility
    states = counted(len(found.states), "connectivity state") + ", as given," * bool(given)
    if overview.plan.state_method == "networks":
        return Answer(
            f"The segments' networks give {states.rstrip(',')}, with no test of recurrence"
        )
    if test is None:
        too_few = f"fewer than {clustering.FEWEST_SUBJECTS} subjects have a change point"
        return Answer(f"The {states} cannot be tested for reproducibility: {too_few}")
    figures = (
        f"split-half similarity {test.similarity:.2f}, against {test.null_similarity:.2f} in "
        f"surrogate data; {p_text(test.p_value)}"
    )
    if found.recur:
        caveats = ["they differ mainly in the ROIs' amplitude"] * found.is_amplitude
        caveats += ["the test does not confirm their number"] * bool(given)
        return Answer(f"{states} recur across subjects", figures, test.p_value, caveats)
    if found.states[1:]:
        return Answer(f"The {states} are not reproducible across subjects", figures, test.p_value)
    return Answer("No connectivity states were found that recur across subjects", figures, 1.0)


def _state_content(
    overview: Overview, found: StateAnalysis, has_dwell: bool
) -> Iterator[StudyFigure | PageTable]:
    runs, note = _of_largest_conditions(list(found.runs))
    states = found.states[:_MOST_STATES]
    yield StudyFigure(
        STATE_FIGURE,
        partial(dynamics_figures.state_figure, overview, found, runs),
        "Each visit to a state has that state's colour and number." + note,
        [state_analysis.VISITS.name, state_analysis.TRANSITIONS.name],
    )
    rows: list[dict[str, object]] = [
        {
            "State": state.number,
            "Subjects": state.n_subjects,
            "Segments": state.n_segments,
            "Occupancy": f"{state.occupancy:.0%}",
            "Mean dwell time (s)": number_text(state.dwell_s) if has_dwell else None,
        }
        for state in found.states
    ]
    yield PageTable(rows, state_analysis.STATES.name)
    if table := found.events:
        rows = [
            {"Event": event}
            | {f"State {n}": f"{count / counts.sum():.0%}" for n, count in enumerate(counts, 1)}
            for event, counts in zip(table.events, table.n_volumes, strict=True)
        ]
        yield PageTable(rows, state_analysis.STATE_EVENTS.name, "Shares of each event's volumes.")
    assert found.rois
    yield StudyFigure(
        CONNECTIVITY_FIGURE,
        partial(dynamics_figures.state_connectivity_figure, overview, states, found.rois),
        "Each state's mean Pearson correlations, minus each subject's own mean."
        + selection_note(states, len(found.states), "states", "largest occupancy"),
        [state_analysis.DEMEANED.named(number=state.number) for state in states],
    )


def _state_methods(overview: Overview, found: StateAnalysis) -> Iterator[str]:
    plan, test = overview.plan, found.estimate.reproducibility
    within = f" within the community {plan.community}" * bool(plan.community)
    how = "subject-demeaned covariances were clustered by k-means"
    if plan.state_method == "networks":
        is_stable = overview.networks and overview.networks.weights is not None
        what = "subject-demeaned consensus matrices" if is_stable else "adjacency matrices"
        how = f"{what} were clustered by Ward's linkage of their correlations"
    number = f"{plan.states} states, as set beforehand"
    if not plan.states:
        number = (
            f"the number of states, from 2 to {clustering.MOST_STATES}, with the highest "
            "silhouette (Rousseeuw, 1987)"
        )
    yield f"To find connectivity states{within}, the segments' {how}, into {number}."
    if test:
        failed = "; as they failed, all segments were taken as one state" * (not found.states[1:])
        yield (
            "Their recurrence was tested by the similarity of centroids between random halves of "
            f"the subjects, against surrogate data with one connectivity in each run{failed}."
        )
    if found.estimate.is_decoded:
        yield "In runs with a change point, each volume's state was then decoded (Viterbi)."


def _state_supplement(overview: Overview, found: StateAnalysis) -> Iterator[str]:
    if overview.plan.state_method != "networks":
        yield (
            "For the states, each run was prewhitened in time, each subject's series were whitened "
            "by their regularised covariance, and volumes were projected on the group's leading "
            f"principal components (at most {features.N_COMPONENTS}). Each segment was described "
            f"by its covariance in the first {features.N_CLUSTERED_COMPONENTS}, minus the "
            f"subject's mean and {found.estimate.run_effect:.0%} of the run's difference from that "
            "mean, scaled to a unit mean square per subject. K-means was weighted by length, had "
            f"{estimate.N_STARTS} starts, and compared each segment only with other subjects'."
        )
    if test := found.estimate.reproducibility:
        yield (
            f"Split-half similarity was the mean cosine of {test.n_states} matched centroids of "
            f"run-demeaned segments ({test.n_subjects} subjects, {clustering.N_SPLITS} splits). A "
            f"surrogate permuted each run's volumes in blocks of {features.BLOCK_SECONDS} s and at "
            f"least {features.SHORTEST_BLOCK} volumes (up to {clustering.MOST_SURROGATES} "
            "surrogates; Besag and Clifford, 1991)."
        )
    if found.estimate.is_decoded:
        yield (
            "Decoding used a linear discriminant of the other subjects' states, with a "
            f"log-likelihood penalty of {estimate.SWITCH_PENALTY:g} for a switch, or "
            f"{estimate.CHANGE_POINT_PENALTY:g} at a change point."
        )
    if found.events and found.events.adjusted_rand_index is not None:
        yield (
            f"States were compared with the events, delayed by {HAEMODYNAMIC_DELAY_S:g} s, by the "
            "adjusted Rand index over volumes (Hubert and Arabie, 1985)."
        )


def _change_points(overview: Overview) -> Section:
    title, densities = "The runs' own change points", overview.densities
    if not any(one.counts.any() for one in densities):
        return Section(title)
    peaks = {one.condition: density.confirmed_peaks(one, densities) for one in densities}
    ranked = sorted(densities, key=lambda one: (not peaks[one.condition], -one.counts.sum()))
    chosen = {one.condition for one in ranked[:_MOST_CONDITIONS]}
    shown = [one for one in densities if one.condition in chosen]
    tested = [one for one in densities if one.is_tested]
    caption = "Each tick is a change point found in one run." + (
        f" The curve is their density, and the dashed line its threshold for p < {LEVEL}, "
        "family-wise corrected over time, against randomly placed change points."
    ) * bool(tested)
    figure = StudyFigure(
        POINT_FIGURE,
        partial(dynamics_figures.change_point_figure, overview, shown),
        caption + selection_note(shown, len(densities), "conditions", "most to show"),
        ["changepoints.csv", *[density.DENSITY.name] * bool(tested)],
    )
    n_points = sum(int(one.counts.sum()) for one in densities)
    if not tested:
        return Section(
            title, Answer(f"The runs have {counted(n_points, 'change point')}"), content=[figure]
        )

    rows, places, p_values = [], [], []
    for one in densities:
        where = str(one.condition) if densities[1:] else None
        for peak in (own := peaks[one.condition]):
            p_values.append(density.p_across_conditions(peak, densities))
            time = None if peak.time_s is None else f"{peak.time_s:.0f} s"
            cells = {"Condition": where, "Time": time, "Volume": peak.volume}
            rows.append(cells | {"Corrected p": p_cell(p_values[-1])})
        if volumes := [peak.volume for peak in own]:
            near = listed(volumes) if len(volumes) <= _MOST_TIMES else some_of(volumes, _MOST_TIMES)
            places.append(f"{f'in {where} ' * bool(where)}near volume{'s' * bool(own[1:])} {near}")
    answer = Answer(f"The runs' own {n_points} change points were not found to cluster in time")
    if places:
        claim = (
            f"The runs' own change points cluster in time {'; '.join(places[:_MOST_CONDITIONS])}"
        )
        loud = [peak.volume for own in peaks.values() for peak in own if peak.is_amplitude]
        caveats = [f"near {some_of(loud)} it is mainly the ROIs' amplitude that changes"] * bool(
            loud
        )
        answer = Answer(claim, f"corrected {p_text(*p_values)}", min(p_values), caveats)
    bandwidth = overview.plan.bandwidth
    width = f"{bandwidth:g} volumes" if bandwidth else "a third of the shortest allowed segment"
    return Section(
        title,
        answer,
        content=[figure, PageTable(rows, density.PEAKS.name)],
        methods=f"The density of the runs' change points over time (Gaussian kernel, SD {width}) "
        f"was tested against {density.N_DRAWS} random placements of each run's points, with "
        "max-statistic correction over time"
        f"{' and Bonferroni correction over conditions' * bool(tested[1:])}.",
    )


def _networks(overview: Overview) -> Iterator[Section]:
    networks, found = overview.networks, overview.aggregate
    if not (networks and found):
        return
    rule = (
        f"edges whose count over all {counted(len(networks.places), 'segment')} was above the "
        f"{overview.plan.percentile:g}th percentile"
    )
    content: list[StudyFigure | PageTable | str] = [
        f"The {rule}. This is a description, not a test."
    ]
    if found.hubs and networks.rois.coordinates is not None:
        caption = "The aggregate network. ROIs are sized by degree."
        tables = [segments.AGGREGATE_EDGES.name, segments.HUBS.name]
        content.append(
            StudyFigure(
                AGGREGATE_FIGURE,
                partial(dynamics_figures.aggregate_figure, overview),
                caption,
                tables,
            )
        )
    rows = [
        {
            "Hub": roi_name(hub.roi),
            "Community": hub.community and community_label(hub.community),
            "Hemisphere": hub.hemisphere or None,
            "Degree": hub.degree,
        }
        for hub in found.hubs
        if hub.degree > 1
    ]
    content.append(PageTable(rows, segments.HUBS.name, most=_MOST_HUBS))
    # In a network that is cut into clusters, an ROI's degree only restates its cluster's size.
    if not any(place.run.settings.clusters for place in networks.places):
        caption = "The ROIs' degrees in every run's current segment, on a logarithmic colour scale."
        runs, note = _of_largest_conditions(list(dict.fromkeys(p.run for p in networks.places)))
        draw = partial(dynamics_figures.degree_figure, overview, networks, runs)
        content.append(StudyFigure(DEGREE_FIGURE, draw, caption + note, [segments.DEGREES.name]))
    yield Section(
        "Aggregate network", content=content, methods=f"The aggregate network has the {rule}."
    )
