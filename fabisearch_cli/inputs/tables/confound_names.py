"""Recognise motion, tissue and physiological signals by their columns' names."""

import re
from collections.abc import Mapping
from itertools import takewhile

# All are matched against names without separators, so that trans_x, TransX and trans.x are one.
_MOTION = (
    r"(trans|rot|translation|rotation|motion)[xyz]|[xyz](trans|rot|translation|rotation)|"
    r"roll|pitch|yaw|(motion|rp|realign(ment)?)(param(eter)?)?\d*|(mean)?fd(power|jenkinson)?|"
    r"framewisedisplacement|.*dvars|rmsd|(abs|rel)(olute|ative)?rms"
)
_TISSUE = (
    r"csf(wm)?(pc)?\d*|wmcsf|wmpc\d+|(mean|avg)(csf|wm|gm|global)|(csf|wm|gm)(mean|avg|signal)|"
    r".*whitematter|gr[ae]ymatter|cerebrospinalfluid|.*ventricles?|gsr|global|wholebrain|"
    r"([atcw]|edge)?compcor\d*|aroma\w+"
)
_PHYSIOLOGY = r"heartrate|cardiac|pulse|resp|respirat(ion|ory)|rvt|p?etco2|pupil\w*"
_MODELLED = (
    r"cosine\d+|((motion|nonsteadystate)outlier|spike|confound|nuisance)\d*|"
    r"(linear|quadratic)?(trend|drift)\d*|constant|intercept"
)
_ENDINGS = r"(signal|mean|mm|rad|deg|filtered|deriv(ative)?\d?|power2|squared|sq|dt|lag\d?)*"
_CERTAIN = re.compile(f"({_MOTION}|{_TISSUE}|{_PHYSIOLOGY}|{_MODELLED}){_ENDINGS}")
# These could be ROIs: WM is also working memory, and Mot1 a motor parcel.
_AMBIGUOUS = re.compile(rf"(wm\d*|gs|gm|vent|brain|hrv?|ecg|ppg|[trd]?[xyz]|ds|dl|dp){_ENDINGS}")
_NUMBERED_MOTION = re.compile(r"(mot|mc|mp|mov|move)(param)?\d+")
_N_AXES = 6


def confounds_among(names: Mapping[int, str]) -> set[int]:
    """Return the columns that are confounds, from each column's name in the table's order.

    An ambiguous name counts beside a certain one, or in a block at the table's edge.
    """
    bare = {n: re.sub(r"[\W_]", "", name.lower()) for n, name in names.items()}
    certain, ambiguous, motion = (
        {n for n, name in bare.items() if pattern.fullmatch(name)}
        for pattern in (_CERTAIN, _AMBIGUOUS, _NUMBERED_MOTION)
    )
    ambiguous |= motion if len(motion) in (_N_AXES, 2 * _N_AXES, 4 * _N_AXES) else set()
    if certain:
        return certain | ambiguous
    edges = (set(takewhile(ambiguous.__contains__, order)) for order in (bare, reversed(bare)))
    return {
        column
        for edge in edges
        if _N_AXES <= len(edge) < len(bare) or any(bare[n] in ("wm", "gs") for n in edge)
        for column in edge
    }
