"""Corrects the peak memory of a run by the samples that its worker has taken.

The peak that a child process reports is the system's high-water mark for that one process. It
misses the processes that a run starts, and wrongly includes a file that the run has mapped and then
unmapped. The worker samples the memory anyway, to enforce the limit, and so sees both.
"""

import math

# A smaller change in mapped files is put down to the pages of libraries. A lower value would have
# more runs sampled closely, and their exact peaks replaced by sampled ones.
_MAPPED_BYTES = 2**23


class MemorySamples:
    """The samples of one run, taken during the call whose memory is measured."""

    def __init__(self) -> None:
        self._peak = 0.0
        self._peak_with_children = 0.0  # among the samples in which the run had child processes
        self._least_mapped, self._most_mapped = math.inf, 0

    def add(self, used: float, mapped: int, *, has_children: bool) -> None:
        """Record the bytes in use above the run's baseline, and the bytes of mapped files."""
        self._least_mapped = min(self._least_mapped, mapped)
        self._most_mapped = max(self._most_mapped, mapped)
        self._peak = max(self._peak, used)
        if has_children:
            self._peak_with_children = max(self._peak_with_children, used)

    @property
    def maps_files(self) -> bool:
        """Whether the run has mapped or unmapped files, so that its own peak is inexact."""
        return self._most_mapped - self._least_mapped > _MAPPED_BYTES

    def may_correct(self, mapped: int) -> bool:
        """Return whether `correct` could change the peak. That spares unpickling most outcomes."""
        return self.correct(-1, mapped) != -1  # any sample that counts would replace a peak of -1

    def correct(self, peak: float, mapped: int) -> float:
        """Return the run's peak in bytes, given the child's `peak` and the `mapped` bytes left out.

        The child's figure is exact, and is kept, unless the run had children or mapped files.
        """
        if self._most_mapped - mapped > _MAPPED_BYTES:  # `peak` includes a file since unmapped
            return self._peak
        sampled = self._peak if self.maps_files else self._peak_with_children
        return max(sampled, peak) if sampled else peak
