"""How many background trials are run, and in how many batches (see trials.py)."""

from typing import NamedTuple

# A batch's windows are filled from its single neutrinos. With fewer than this, the same few would
# recur in them, and p-values near 0.5 would be too low by over 4%.
_MIN_SINGLES = 150


class TrialPlan(NamedTuple):
    """The number of independent batches of trials, and of forced groups of each size in a batch.

    The scatter between the batches gives the error of a p-value.
    """

    batches: int
    singles: int
    pairs: int
    triplets: int
    stream: int  # part of the random seed, so that different plans are independent

    @classmethod
    def quick(cls, trials: int) -> "TrialPlan":
        """Return the plan for the quick trials, the first and smaller set that is run on a map.

        It has about `trials` forced groups in all. A sixth are pairs, and none are triplets. A very
        small plan gets more single neutrinos than that; see _MIN_SINGLES.
        """
        batches = min(max(trials // 750, 16), 1024)
        per_batch = max(trials // batches, 16)
        pairs = per_batch // 6
        return cls(batches, max(per_batch - pairs, _MIN_SINGLES), pairs, 0, stream=0)

    @classmethod
    def tail(cls, trials: int) -> "TrialPlan":
        """Return the plan for the tail trials, the larger set that measures small p-values.

        `trials` is the number of quick trials. This plan scales theirs up, and adds triplets.
        """
        quick = cls.quick(min(trials, 24_000))  # capped, as the tail is about 8 times the work
        return cls(quick.batches, 4 * quick.singles, 16 * quick.pairs, 4 * quick.pairs, stream=1)
