"""Loss functions that rank VaR and ES forecasts. Losses are positive, and lower is better."""

import numpy as np

from streamhawkes.arrays import Floats


def pinball_loss(loss: Floats, var: Floats, level: float) -> Floats:
    """(level - 1{loss ≤ VaR})·(loss - VaR) for each bar. The true quantile minimises its mean."""
    return (level - (loss <= var)) * (loss - var)


def realised_shortfall(loss: Floats, var: Floats, level: float) -> Floats:
    """VaR + (loss - VaR)⁺/(1 - level), whose mean is ES at the true VaR, and more at any other."""
    return var + np.maximum(loss - var, 0.0) / (1.0 - level)


def fz0_loss(loss: Floats, var: Floats, es: Floats, level: float) -> Floats:
    """The FZ0 loss of each bar, whose mean the true VaR and ES minimise together.

    (loss - VaR)⁺/((1 - level)·ES) + VaR/ES + log ES - 1. It is NaN where ES is not positive.
    """
    es = np.where(es > 0, es, np.nan)
    return realised_shortfall(loss, var, level) / es + np.log(es) - 1.0
