"""How a study derives the jobs that it is made of."""

import hashlib
from typing import Any

from rareq._estimation.plan import Account
from rareq._model import limits
from rareq._model.job import Job


def part_of(job: Job, label: object) -> dict[str, Any]:
    """A fresh copy of the job's document, with a seed of its own that `label` determines."""
    document = job.model_dump(mode="json", exclude_unset=True, exclude={"sweep", "metadata"})
    digest = hashlib.blake2b(f"{job.seed}:{label}".encode(), digest_size=8).digest()
    return document | {"seed": int.from_bytes(digest) & limits.SEED}


def account_of(job: Job, reason: str) -> Account:
    """The method as the job asked for it; each part's result has the one that it used."""
    return Account(method=job.method_name, parameters=job.method_parameters, reason=reason)
