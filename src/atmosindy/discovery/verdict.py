"""The judge: one pure function from the evidence to the verdict, the firm terms and `trustworthy`.

There is one principle. A law stays the same when the fit is changed, and a stand-in does not. So every check
is a `Refit`, which says what was changed and how far each coefficient moved, or a `Caveat`, which says what
no refit could show. The first of these questions that is answered with yes decides.

1. Does the equation fail on held-out data, or does a major coefficient not stay put? The verdict is `none`.
2. Does another equation do as well, or could the noise hide a sizeable term? It is `ambiguous`.
3. Is more left over than noise and grid explain, or does a wider dictionary do better? It is `approximate`.
4. Is a coefficient unsure all the same? It is `ambiguous`.
5. Is there any other caveat? It is `approximate`.

Otherwise it is `complete`. More evidence can therefore only lower trust.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from atmosindy.equation.parts import VerdictName
from atmosindy.runtime.errors import setting

# The share by which a firm coefficient may move, and the share that a term hidden in the noise may have.
TOLERANCE = 0.15
# What is unsure by this share is within three errors of zero. It is also the most held-out signal that an
# equation may leave, which is half of what it explains.
LARGEST_ERROR = 1 / 3
# A term with less than this share of the left-hand side may be unsure without unsettling the equation.
MAJOR_SHARE = 0.1


@dataclass(frozen=True)
class Refit:
    """What became of the coefficients when one thing about the fit was changed.

    Attributes:
        cause: "sample" for other blocks and widths of the same data, "rival" for another set of terms,
            timing or constant that does as well, and "dictionary" for wider terms that do better.
        changes: The relative change of each of the equation's coefficients. It is 1 for a term that went.
        doubt: For a rival, what the data cannot tell.
    """

    cause: Literal["sample", "rival", "dictionary"]
    changes: Mapping[str, float]
    doubt: str = ""


@dataclass(frozen=True)
class Caveat:
    """Something that is known apart from the refits.

    Attributes:
        kind: "failure" if no equation can be judged, "dispute" if the data reject something that the user
            stated or it awaits a test of another kind, and "data" for a flaw of the data that rules out
            `complete`.
        sentence: What to tell the user.
    """

    kind: Literal["failure", "dispute", "data"]
    sentence: str


@dataclass(frozen=True)
class Evidence:
    """All that is known of one equation. Shares are of the left-hand side.

    Attributes:
        shares: The share of each term that was found.
        unique_shares: The share that each explains and the others cannot.
        explained: The squared share of the held-out signal that the equation explains, or None if the data
            are too coarse to show that.
        left_over: The share that is left beyond noise and grid, or 0 if none is.
        hidden_limit: The largest share that a missing term could have, if there is a bound on it.
        refits, caveats: What each check showed.
        has_given_terms: Whether the equation builds on a given model.
        biases: The share by which what is left over could move each coefficient.
    """

    shares: Mapping[str, float]
    unique_shares: Mapping[str, float]
    explained: float | None
    left_over: float
    hidden_limit: float | None
    refits: Sequence[Refit] = ()
    caveats: Sequence[Caveat] = ()
    has_given_terms: bool = False
    biases: Mapping[str, float] = field(default_factory=dict)

    def sentences(self, kind: str) -> list[str]:
        """The caveats of one `kind`."""
        return [caveat.sentence for caveat in self.caveats if caveat.kind == kind]


@dataclass(frozen=True)
class Verdict:
    """The judgement of one equation.

    Attributes:
        name: `complete`, `approximate`, `ambiguous` or `none`.
        firm: For each term, whether its coefficient stayed put in every refit.
        doubts: Why the equation is not to be trusted.
    """

    name: VerdictName
    firm: dict[str, bool]
    doubts: list[str]

    @property
    def trustworthy(self) -> bool:
        """Whether nothing speaks against it: it is complete, or is approximate and all its terms are firm."""
        return not self.doubts


def judge(evidence: Evidence) -> Verdict:
    """Reach the verdict on one equation from its `evidence`, and say which of its terms are firm."""
    disputes = evidence.sentences("dispute")
    if failure := _failure(evidence):
        return Verdict("none", dict.fromkeys(evidence.shares, False), [failure, *disputes])

    # What is missing may be in no dictionary. A term that explains less could be the lesser half of it.
    # Noise may hide it, and so must not excuse a term from this test.
    missing = evidence.left_over or evidence.hidden_limit or 0
    firm = {
        name: evidence.unique_shares[name] > missing
        and all(refit.changes[name] <= TOLERANCE for refit in evidence.refits)
        for name in evidence.shares
    }
    if rivals := [refit.doubt for refit in evidence.refits if refit.cause == "rival"]:
        return Verdict("ambiguous", firm, [*dict.fromkeys(rivals), *disputes])

    unsettled = ", ".join(name for name in firm if not firm[name])
    if not evidence.left_over and (evidence.hidden_limit or 0) > TOLERANCE:
        size = f"{evidence.hidden_limit:.0%} of the left-hand side"
        return Verdict(
            "ambiguous", firm, [f"the noise could hide a further term as large as {size}", *disputes]
        )
    if evidence.left_over or any(refit.cause == "dictionary" for refit in evidence.refits):
        doubts = [f"what is missing could change or replace {unsettled}"] if unsettled else []
        biased = [name for name, bias in evidence.biases.items() if bias > TOLERANCE and firm[name]]
        if biased and not doubts:
            doubts = [f"what is left over is large enough to bias {', '.join(biased)}"]
        return Verdict("approximate", firm, doubts + disputes)
    if unsettled:
        return Verdict("ambiguous", firm, [f"the data leave {unsettled} unsure", *disputes])
    return Verdict("approximate" if evidence.caveats else "complete", firm, disputes)


def _failure(evidence: Evidence) -> str | None:
    """Say why the equation does not hold on other parts of the data, or return None if it does."""
    if not evidence.shares and not evidence.has_given_terms:
        return "no candidate explains the left-hand side"
    if failures := evidence.sentences("failure"):
        return failures[0]
    if evidence.explained is not None and evidence.explained < 1 - LARGEST_ERROR:
        explains = f"it explains {max(evidence.explained, 0):.0%} of held-out data"
        if evidence.has_given_terms:
            causes = "they are wrong or these data are too coarse to show them"
            return f"with the given terms {explains}, so {causes}"
        return (
            f"{explains}, so the library may lack the physics or the data may not resolve it (try "
            f"{setting('terms')}, {setting('max_degree')} or {setting('max_order')})"
        )
    unstable = [
        name
        for name, share in evidence.shares.items()
        if share >= MAJOR_SHARE
        and any(refit.cause == "sample" and refit.changes[name] > LARGEST_ERROR for refit in evidence.refits)
    ]
    if unstable:
        return (
            f"the coefficients of {', '.join(unstable)} change too much with the part of the data or the "
            "size of the windows"
        )
    return None
