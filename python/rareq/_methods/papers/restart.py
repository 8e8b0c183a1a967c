"""RESTART: splitting whose copies die on falling back, which spares their long way down."""

from rareq._methods.papers.stages import SERVES as SERVES
from rareq._methods.papers.stages import Parameters as Parameters
from rareq._methods.papers.stages import Splitting
from rareq._methods.papers.stages import objection as objection

_METHOD = Splitting("restart", default_factor=4)
plan, sampler = _METHOD.plan, _METHOD.sampler
