"""Jobs on a rareq server, with the results and errors of `rareq.run`."""

import math
import os
import random
import secrets
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, Self, TypeVar
from urllib.parse import quote

import httpx
from pydantic import BaseModel, ValidationError

from rareq._engine.local import as_exception
from rareq._errors import Fault, InvalidJob, JobFailed
from rareq._model.base import show
from rareq._model.faults import parse
from rareq._model.job import Job
from rareq._model.remote import JobDocument, JobPage
from rareq._model.result import Progress, Result

ModelT = TypeVar("ModelT", bound=BaseModel)
OnProgress = Callable[[Progress], object]

_PASSING = frozenset({408, 429, 502, 503, 504})
# Leaves the job itself out of its document, which is fetched again and again for progress.
_BRIEF = {"brief": "true"}
_LONG_WAIT, _PROGRESS_WAIT = 25.0, 0.2
# An address that has never answered is more likely wrong than restarting.
_FIRST_CONTACT_SECONDS = 2.0


class ServerError(JobFailed):
    """The server refused a request, or could not be reached; then `status` is None."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Client:
    """A connection to `rareq serve`. Threads may share it.

    `api_key` defaults to $RAREQ_API_KEY. While the server is busy or restarting, a request is
    repeated for `retry_seconds`; that never makes a job run twice.
    """

    def __init__(self, url: str, api_key: str | None = None, *, retry_seconds: float = 60) -> None:
        api_key = (api_key or os.environ.get("RAREQ_API_KEY", "")).strip()
        if not (api_key.isascii() and api_key.isprintable()):
            raise InvalidJob.at((), "invalid_key", "an API key has only printable ASCII characters")
        headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
        self._http = httpx.Client(base_url=_address(url), headers=headers)
        self._retry_seconds = retry_seconds
        self._has_answered = False

    def run(self, job: Job | Mapping[str, Any], *, on_progress: OnProgress | None = None) -> Result:
        """Submit a job and wait for its result. Ctrl-C cancels it."""
        document = self._submit(job, None, wait=_PROGRESS_WAIT, params=_BRIEF)
        try:
            return self._follow(document, on_progress, math.inf)
        except KeyboardInterrupt:
            with suppress(httpx.HTTPError):
                self._http.post(f"{_path(document.id)}/cancel", params=_BRIEF, timeout=2)
            raise

    def submit(
        self, job: Job | Mapping[str, Any], *, idempotency_key: str | None = None
    ) -> JobDocument:
        """Queue a job. Submitting it again with the same `idempotency_key` gives the same one."""
        return self._submit(job, idempotency_key)

    def get(self, job: str | JobDocument) -> JobDocument:
        return self._fetch(JobDocument, "GET", _path(job))

    def wait(
        self,
        job: str | JobDocument,
        *,
        on_progress: OnProgress | None = None,
        timeout: float | None = None,
    ) -> Result:
        """The job's result, partial if it was cancelled. After a TimeoutError it still runs."""
        document = self._fetch(JobDocument, "GET", _path(job), params=_BRIEF)
        return self._follow(document, on_progress, math.inf if timeout is None else timeout)

    def cancel(self, job: str | JobDocument) -> JobDocument:
        """Stop a job; the document that comes back has its partial result."""
        return self._fetch(JobDocument, "POST", f"{_path(job)}/cancel")

    def delete(self, job: str | JobDocument) -> None:
        self._request("DELETE", _path(job))

    def list(self, status: str | None = None) -> Iterator[JobDocument]:
        """This key's jobs, newest first, fetched a page at a time."""
        query = {"status": status} if status else {}
        while True:
            page = self._fetch(JobPage, "GET", "/v1/jobs", params=query)
            yield from page.jobs
            if page.next is None:
                return
            query["cursor"] = page.next

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _submit(self, job: object, key: str | None, **options: Any) -> JobDocument:
        headers = {"Idempotency-Key": secrets.token_hex(16) if key is None else quote(key)}
        body = parse(Job, job).to_dict()
        return self._fetch(JobDocument, "POST", "/v1/jobs", headers=headers, json=body, **options)

    def _follow(
        self, document: JobDocument, on_progress: OnProgress | None, timeout: float
    ) -> Result:
        deadline = time.monotonic() + timeout
        while document.result is None:
            if document.error:
                raise as_exception(document.error)
            if on_progress:
                on_progress(document.progress or Progress(stage=document.status))
            left = deadline - time.monotonic()
            if left <= 0:
                raise TimeoutError(f"job {document.id} is {document.status} after {timeout:g} s")
            wait = min(_PROGRESS_WAIT if on_progress else _LONG_WAIT, left)
            document = self._fetch(JobDocument, "GET", _path(document), wait=wait, params=_BRIEF)
        return document.result

    def _fetch(self, model: type[ModelT], method: str, path: str, **options: Any) -> ModelT:
        response = self._request(method, path, **options)
        try:
            return model.model_validate_json(response.content)
        except ValidationError:
            raise self._error("does not answer as a rareq server", response.status_code) from None

    def _request(
        self,
        method: str,
        path: str,
        wait: float = 0,
        headers: Mapping[str, str] | None = None,
        **options: Any,
    ) -> httpx.Response:
        headers = {**(headers or {}), **({"Prefer": f"wait={wait:.3f}"} if wait else {})}
        timeout = httpx.Timeout(wait + 30, connect=5)
        failing_since, pause = None, 0.1
        while True:
            try:
                response = self._http.request(
                    method, path, headers=headers, timeout=timeout, **options
                )
            except httpx.HTTPError as error:
                failure: Exception = self._error(f"cannot be reached: {error}")
            else:
                self._has_answered = True
                # The first attempt may have deleted it, and its answer got lost.
                gone = method == "DELETE" and response.status_code == 404 and failing_since
                if response.is_success or gone:
                    return response
                failure = self._refusal(response)
                if response.status_code not in _PASSING:
                    raise failure
            failing_since = failing_since or time.monotonic()
            patience = math.inf if self._has_answered else _FIRST_CONTACT_SECONDS
            if time.monotonic() + pause > failing_since + min(patience, self._retry_seconds):
                raise failure
            time.sleep(pause * random.SystemRandom().uniform(0.5, 1))
            pause = min(2 * pause, 2.0)

    def _refusal(self, response: httpx.Response) -> Exception:
        status = response.status_code
        try:
            problem = response.json()
            detail = str(problem["detail"])
            faults = [Fault(e["code"], e["pointer"], e["detail"]) for e in problem["errors"]]
        except (ValueError, KeyError, TypeError):
            return self._error(f"answered {status} {response.reason_phrase}", status)
        if status == 413:
            return InvalidJob.at((), "body_too_large", detail)
        return InvalidJob(faults) if faults else self._error(f"answered {status}: {detail}", status)

    def _error(self, what: str, status: int | None = None) -> ServerError:
        address = str(self._http.base_url.copy_with(userinfo=b"")).rstrip("/")
        return ServerError(f"{address} {what}", status)


def _address(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL, TypeError, UnicodeError):
        address = httpx.URL(url)
        if address.scheme in ("http", "https") and address.host and (address.port or 0) < 2**16:
            return address
    detail = f"a server's address looks like http://127.0.0.1:8000; got {show(url)}"
    raise InvalidJob.at((), "invalid_address", detail)


def _path(job: str | JobDocument) -> str:
    job_id = job.id if isinstance(job, JobDocument) else job
    if not (isinstance(job_id, str) and job_id.isascii() and job_id.isalnum()):
        detail = f"a job's id has only letters and digits; got {show(job_id)}"
        raise InvalidJob.at((), "invalid_id", detail)
    return f"/v1/jobs/{job_id}"
