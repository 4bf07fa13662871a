"""A time for every frame, from frame numbers and whatever time tags there are."""


class FrameClock:
    """Never runs back. A radio may tag every frame, only the first after a gap, or none, and may reset its time."""

    def __init__(self) -> None:
        self._elapsed_s, self._period_s = 0.0, 1.0  # a tracker needs no true unit
        self._last: tuple[int, tuple[int, float] | None] | None = None

    def time_s(self, frame: int, rx_time: tuple[int, float] | None) -> float:
        if self._last is not None:
            last_frame, last_time = self._last
            n_frames = max(frame - last_frame, 1)
            # Whole seconds first: a float of GPS time has lost the microseconds.
            if rx_time and last_time and (step_s := rx_time[0] - last_time[0] + (rx_time[1] - last_time[1])) > 0:
                self._period_s = step_s / n_frames
            self._elapsed_s += n_frames * self._period_s
        self._last = frame, rx_time
        return self._elapsed_s
