"""A real function of a frequency t, even about 0 (and about pi in discrete time), whose highest peak is a measure.

Here is the climb to a local peak. A peak is the tuple (value, t, curvature), with the curvature 0 where it is not known.
"""

from libc.math cimport INFINITY, M_PI, fabs

cdef int MAX_STEPS = 100
cdef double SETTLED = 1e-15  # a climb ends when it can gain no more than this, relatively
cdef double NOISY = 1e-11  # a gain below this may be rounding, and tells nothing of the curvature
cdef double CLEARANCE = 1e-10  # a level this far above a peak certifies it


cdef class Curve:
    cdef bint sample(self, Sample *at) noexcept nogil:
        """Fills in the value, merit and slope at `t`. False if the curve is not found there."""
        return False

    cdef double merit(self, double value) noexcept nogil:
        return value

    def above(self, double value):
        return value + CLEARANCE * (fabs(value) + self.floor)

    def follow(self, tuple peak, double rival, double ceiling):
        """The peak that a nearby curve's `peak` has moved to, or None."""
        cdef Sample at
        cdef double curvature
        at.value, at.t, curvature = peak
        if not self.sample(&at):
            return None
        return self.ascend(at, curvature, 0.1 * at.t, rival, ceiling)

    cdef tuple ascend(self, Sample at, double curvature, double width, double rival, double ceiling):
        """Safeguarded secant steps. They stop early above `ceiling`, or when `rival` is out of reach."""
        cdef double end = M_PI if self.discrete else INFINITY, far = self.far
        cdef double low = -INFINITY, high = INFINITY, known = curvature, goal = self.merit(rival)
        cdef double step, gain, size, secant
        cdef Sample trial
        cdef bint found
        with nogil:
            for _ in range(MAX_STEPS):
                if at.t == 0 or at.t == end or not at.slope or at.value > ceiling:
                    break
                if not curvature < 0:
                    curvature = -4 * fabs(at.slope) / width
                step = -at.slope / curvature
                gain, size = 0.5 * step * at.slope, fabs(at.merit) + self.floor
                if not gain > SETTLED * size or (known < 0 and at.merit + 8 * gain < goal):
                    break
                trial.t = min(max(at.t + step, 0), end)
                if trial.t <= low or trial.t >= high:
                    trial.t = 0.5 * (at.t + (low if step < 0 else high))
                elif trial.t > far and step > 0:  # the curve may rise all the way to infinity
                    trial.t, far = end, INFINITY
                step = trial.t - at.t
                if not step:
                    break
                trial.value = at.value + step * (at.slope + 0.5 * curvature * step)
                found = self.sample(&trial)
                if found and trial.merit > at.merit:
                    secant = (trial.slope - at.slope) / step
                    curvature = secant if secant < 0 else -fabs(trial.slope / (4 * step))
                    if secant < 0 and gain > NOISY * size:
                        known = secant
                    if step > 0:
                        low = at.t
                    else:
                        high = at.t
                    at = trial
                elif gain < NOISY * size:
                    break
                elif trial.t < INFINITY:
                    if step > 0:
                        high = trial.t
                    else:
                        low = trial.t
                    # The parabola through both values, but the step shrinks at most twentyfold.
                    secant = 2 * (trial.merit - at.merit - at.slope * step) / (step * step) if found else 0
                    curvature = max(secant, -20 * at.slope / step) if found else -4 * at.slope / step
                    known = curvature if found else known
        return at.value, at.t, known
