"""Multilevel splitting (Miretskiy 2009, chapter 7): every copy lives until its run would end."""

from rareq._methods.papers.stages import SERVES as SERVES
from rareq._methods.papers.stages import Parameters as Parameters
from rareq._methods.papers.stages import Splitting
from rareq._methods.papers.stages import objection as objection

_METHOD = Splitting("splitting", default_factor=2)
plan, sampler = _METHOD.plan, _METHOD.sampler
