"""Ways to steer paths toward the next row. A new guide is one file and one row of `GUIDES`."""

from jumpfit._kernel.guides.base import Guide
from jumpfit._kernel.guides.conditioned import Conditioned
from jumpfit._kernel.guides.linear_noise import LinearNoise
from jumpfit._kernel.guides.ratio import Ratio

GUIDES: dict[str, type[Guide]] = {
    "bootstrap": Guide,
    "guided": Conditioned,
    "guided-ratio": Ratio,
    "guided-lna": LinearNoise,
}
