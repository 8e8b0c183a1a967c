"""Where Redis keeps what, and the commands and scripts that keep it consistent.

rareq:job:ID                   hash: revision, record, and the blobs
rareq:journal:ID               list of the entries since the snapshot
rareq:lock:ID                  held for the length of one change
rareq:key:OWNER:KEY            the id that an idempotency key stands for
rareq:jobs:OWNER[:STATUS]      ids in lexical order
rareq:finished                 ids by time
rareq:counts                   hash: the number of jobs in each status
rareq:versions                 set of the versions that have a line

Each version of rareq has a line of its own, so no worker meets a job that it cannot read:

rareq:VERSION:waiting          ids by rank
rareq:VERSION:waiting:OWNER    the same for one owner; :quick:OWNER leaves out slow jobs
rareq:VERSION:owners           set of the owners that may have a job waiting
rareq:VERSION:due              ids by the end of their first lease

The line of the first version is rareq:waiting, rareq:quick and rareq:due.
"""

from rareq.worker.store import FIRST_VERSION, Record, Status

Command = tuple[str | bytes | int | float, ...]

COUNTS, FINISHED, VERSIONS = "rareq:counts", "rareq:finished", "rareq:versions"

# Runs the commands that follow the first argument, each preceded by its length, and counts the
# entries of indexes that they change. A user without rights to a channel publishes nothing.
# Redis lets a script that has begun with a deletion go on past `maxmemory`.
_RUN = """
local function run()
    local at, changed = 2, 0
    while at <= #ARGV do
        local length, name = tonumber(ARGV[at]), ARGV[at + 1]
        local call = name == 'PUBLISH' and redis.pcall or redis.call
        local answer = call(unpack(ARGV, at + 1, at + length))
        if name == 'ZADD' or name == 'ZREM' then changed = changed + answer end
        at = at + length + 1
    end
    return changed
end
local function field(key, name)
    local found = redis.pcall('HGET', key, name)
    return type(found) == 'string' and found or ''
end
"""
# Each script answers -1 if its guard fails.
CREATE = f"""{_RUN}
local earlier = field('rareq:job:' .. (redis.call('GET', KEYS[1]) or ''), 'record')
if earlier ~= '' then return earlier end
if redis.call('ZCARD', KEYS[2]) + redis.call('ZCARD', KEYS[3]) >= tonumber(ARGV[1]) then
    return -1
end
return run()
"""
IF_REVISION = f"{_RUN}if field(KEYS[1], 'revision') ~= ARGV[1] then return -1 end return run()"
IF_RECORD = f"{_RUN}if field(KEYS[1], 'record') ~= ARGV[1] then return -1 end return run()"
UNLOCK = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end"
# For each owner in KEYS[1] with a job in the index ARGV[2] of the line ARGV[1]: owner, id, rank.
HEADS = """
local heads = {}
for _, owner in ipairs(redis.call('SMEMBERS', KEYS[1])) do
    local head = redis.call('ZRANGE', ARGV[1] .. ARGV[2] .. owner, 0, 0, 'WITHSCORES')
    if head[1] then
        table.insert(heads, {owner, head[1], head[2]})
    elseif redis.call('EXISTS', ARGV[1] .. ':waiting:' .. owner) == 0 then
        redis.call('SREM', KEYS[1], owner)
    end
end
return heads
"""
# Counts the jobs anew from the listings in KEYS.
RECOUNT = f"""
redis.call('DEL', '{COUNTS}')
for _, key in ipairs(KEYS) do
    local status = string.match(key, '^rareq:jobs:[^:]*:(%a+)$')
    if status then redis.call('HINCRBY', '{COUNTS}', status, redis.call('ZCARD', key)) end
end
"""


def job(job_id: str) -> str:
    return f"rareq:job:{job_id}"


def lock(job_id: str) -> str:
    return f"rareq:lock:{job_id}"


def journal(job_id: str) -> str:
    return f"rareq:journal:{job_id}"


def idempotency(record: Record) -> str:
    return f"rareq:key:{record.owner}:{record.idempotency_key or ''}"


def listing(owner: str, status: Status | None) -> str:
    return f"rareq:jobs:{owner}:{status}" if status else f"rareq:jobs:{owner}"


def line(version: str) -> str:
    return "rareq" if version == FIRST_VERSION else f"rareq:{version}"


def line_indexes(version: str, owner: str) -> tuple[str, str, str, str]:
    """Where a job may stand in a line: due, waiting, its owner's waiting, its owner's quick."""
    own = "" if version == FIRST_VERSION else f":{owner}"
    prefix = line(version)
    return f"{prefix}:due", f"{prefix}:waiting", f"{prefix}:waiting{own}", f"{prefix}:quick{own}"


def scores(record: Record | None) -> dict[str, float]:
    """Every index that has this job, to its score there."""
    if record is None:
        return {}
    in_line = record.due, record.rank, record.rank, None if record.slow else record.rank
    every: dict[str, float | None] = {
        **dict(zip(line_indexes(record.version, record.owner), in_line, strict=True)),
        listing(record.owner, None): 0,
        listing(record.owner, record.status): 0,
        FINISHED: record.finished,
    }
    return {index: score for index, score in every.items() if score is not None}


def entering(record: Record, indexes: dict[str, float]) -> list[Command]:
    commands: list[Command] = [("ZADD", key, "CH", at, record.id) for key, at in indexes.items()]
    if record.rank is not None and record.version != FIRST_VERSION:
        commands.append(("SADD", VERSIONS, record.version))
        commands.append(("SADD", f"{line(record.version)}:owners", record.owner))
    return commands


def saving(old: Record | None, new: Record) -> list[Command]:
    """The commands that write a record and keep every index true to it."""
    before, after = scores(old), scores(new)
    commands: list[Command] = [
        ("HSET", job(new.id), "revision", new.revision, "record", new.model_dump_json()),
        *(("ZREM", index, new.id) for index in before if index not in after),
        *entering(new, {index: at for index, at in after.items() if at != before.get(index)}),
    ]
    if old is None or old.status != new.status:
        commands.append(("HINCRBY", COUNTS, new.status, 1))
    if old and old.status != new.status:
        commands.append(("HINCRBY", COUNTS, old.status, -1))
    return commands
