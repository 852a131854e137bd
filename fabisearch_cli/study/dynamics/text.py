"""The states in words: the verdict, and the sentences of a methods section."""

from fabisearch_cli.states import clustering, estimate, features
from fabisearch_cli.states.clustering import MOST_STATES
from fabisearch_cli.states.estimate import N_STARTS
from fabisearch_cli.study.dynamics.analysis import Dynamics
from fabisearch_cli.study.dynamics.events import HAEMODYNAMIC_DELAY_S
from fabisearch_cli.wording import counted


def dynamics_summary(dynamics: Dynamics) -> list[str]:
    """Say whether dynamics can be measured, and whether states recur, a sentence or two a line."""
    lines = [_verdict(dynamics)] if dynamics.states else []
    if not dynamics.is_measurable:
        lines.insert(
            0,
            f"Dynamics cannot be measured: {dynamics.n_unchanging} of "
            f"{counted(len(dynamics.runs), 'run')} had no change point, so segment lengths and "
            "dwell times mostly restate the lengths of the runs.",
        )
    if dynamics.events and (index := dynamics.events.adjusted_rand_index) is not None:
        lines.append(
            f"States against events: adjusted Rand index {index:.2f} (0 is chance, 1 a perfect "
            "match)."
        )
    return lines


def _verdict(dynamics: Dynamics) -> str:
    n_states, test = len(dynamics.states), dynamics.reproducibility
    states = counted(n_states, "connectivity state") + (
        ", as given," if dynamics.n_states_given else ""
    )
    if test is None:
        too_few = f"fewer than {clustering.FEWEST_SUBJECTS} subjects have several segments"
        if dynamics.n_states_given == 1:
            return "All segments count as one state, as given."
        if dynamics.method == "networks":
            return f"The segments' networks give {states.rstrip(',')}, with no test of recurrence."
        if n_states == 1:
            return f"No connectivity states can be told apart: {too_few}."
        return f"The {states} cannot be tested for reproducibility: {too_few}."
    figures = (
        f"split-half similarity {test.similarity:.2f}, against {test.null_similarity:.2f} in "
        f"surrogate data; p = {test.p_value:.2g}"
    )
    if n_states == 1:
        return (
            f"No connectivity states were found that recur across subjects ({figures}). All "
            "segments count as one state."
        )
    if test.is_significant:
        caveat = " The test does not confirm their number." * bool(dynamics.n_states_given)
        return f"{states} recur across subjects ({figures}).{caveat}"
    return f"The {states} are not reproducible across subjects ({figures})."


def dynamics_methods(dynamics: Dynamics) -> str:
    """Describe what was done for a methods section."""
    sentences = []
    test, given = dynamics.reproducibility, dynamics.n_states_given
    if test or len(dynamics.states) > 1:
        within = f" within the community {dynamics.community}" if dynamics.community else ""
        sentences += _clustering(dynamics, within)
        if given:
            sentences.append(f"The number of states was set to {given}.")
        else:
            sentences.append(
                f"The number of states, from 2 to {MOST_STATES}, was that with the highest "
                "silhouette (Rousseeuw, 1987)."
            )
    if test:
        sentences.append(
            f"Reproducibility was the mean cosine similarity of {test.n_states} matched centroids "
            f"between random halves of {test.n_subjects} subjects ({clustering.N_SPLITS} "
            "splits), tested against surrogate data in which each subject's volumes were permuted "
            f"in blocks of {features.BLOCK_SECONDS} s and at least "
            f"{features.SHORTEST_BLOCK} volumes (up to {clustering.MOST_SURROGATES} "
            "surrogates; Besag and Clifford, 1991)."
        )
        if len(dynamics.states) == 1:
            sentences.append(
                "As the states failed this test, all segments were taken as one state."
            )
    if dynamics.is_decoded:
        sentences.append(
            "In runs with a change point, each volume's state was then decoded against the other "
            "subjects' states, by a linear discriminant and the Viterbi algorithm (log-likelihood "
            f"penalty {estimate.SWITCH_PENALTY:g} for a switch, or "
            f"{estimate.CHANGE_POINT_PENALTY:g} at a change point)."
        )
    if len(dynamics.states) > 1:
        sentences.append(
            "Occupancy was the share of a run's usable volumes in a state, and dwell time the mean "
            "duration of an uninterrupted visit to it."
        )
    if dynamics.events and dynamics.events.adjusted_rand_index is not None:
        sentences.append(
            f"States were compared with the events, delayed by {HAEMODYNAMIC_DELAY_S:g} s, by the "
            "adjusted Rand index over volumes (Hubert and Arabie, 1985)."
        )
    return " ".join(sentences)


def _clustering(dynamics: Dynamics, within: str) -> list[str]:
    if dynamics.method == "networks":
        is_stable = dynamics.networks is not None and dynamics.networks.weights is not None
        what = "subject-demeaned consensus matrices" if is_stable else "adjacency matrices"
        return [
            f"To find connectivity states{within}, the segments' {what} were clustered by Ward's "
            "linkage of their correlations."
        ]
    return [
        f"To find connectivity states{within}, each run was prewhitened in time, each "
        "subject's series were whitened by their regularised covariance, and volumes were "
        f"projected on the group's leading principal components (at most "
        f"{features.N_COMPONENTS}).",
        "Each segment was described by its covariance in the first "
        f"{features.N_CLUSTERED_COMPONENTS} components, minus the subject's mean and "
        f"{estimate.RUN_EFFECT:g} of the run's difference from that mean, scaled to a unit "
        "mean square per subject. Segments were clustered by length-weighted k-means "
        f"({N_STARTS} starts), in which each was compared only with other subjects' segments.",
    ]
