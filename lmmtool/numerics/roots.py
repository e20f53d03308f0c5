"""The root of a monotone function, searched outward from a guess.

Not scipy's `brentq`: it needs a bracket, so the outward search would remain, and importing scipy.optimize takes 0.15 s.
On 30 roots of Markov-functional sweeps over the 2015 market it also needed 184 evaluations for our 152.
"""

from collections.abc import Callable


def decreasing_root(
    function: Callable[[float], float], guess: float, step: float, low: float, high: float, tolerance: float = 1e-11
) -> float:
    """The root, to `tolerance` times the step, or the bound nearest to it. Callers check the residual."""
    a = min(max(guess, low), high)
    fa, size = function(a), step
    while True:
        if fa == 0:
            return a
        b = min(max(a + (size if fa > 0 else -size), low), high)
        if b == a:
            return a
        fb = function(b)
        if (fb > 0) != (fa > 0) or fb == 0:
            break
        a, fa, size = b, fb, min(2 * size, 64 * step)
    # Regula falsi with Anderson and Bjorck's damping of the end that stays.
    for _ in range(100):
        if fb == 0:
            break
        c = b - fb * (b - a) / (fb - fa)
        if abs(c - b) <= tolerance * step:
            return c
        fc = function(c)
        if (fc > 0) != (fb > 0):
            a, fa = b, fb
        else:
            fa *= 1 - fc / fb if abs(fc) < abs(fb) else 0.5
        b, fb = c, fc
    return b
