"""When each frame of a video was taken, where the file's own stamps do not say so."""

from datetime import datetime, timezone


def unix_seconds(moment: datetime) -> float:
    """A moment without a time zone is in UTC, and not in this machine's zone."""
    return (moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc)).timestamp()


class Clock:
    """Rising times from a file's stamps. Those may be missing, and start anew where files were joined end to end."""

    def __init__(self, interval: float) -> None:
        """`interval` is the usual number of seconds between two frames."""
        self.interval = interval
        self.time: float | None = None
        """The last frame's."""
        self.has_restarted = False
        """Whether the last frame's stamp went back."""
        self._offset = 0.0

    def advance(self, stamp: float | None) -> float:
        """The time of the next frame, which has this stamp."""
        expected = 0.0 if self.time is None else self.time + self.interval
        self.has_restarted = False
        if stamp is not None and self.time is not None and stamp + self._offset <= self.time:
            self.has_restarted = True
            self._offset = expected - stamp
        self.time = expected if stamp is None else stamp + self._offset
        return self.time
