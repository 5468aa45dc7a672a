-- Every change to a job record, each one atomic. ARGV[1] names the operation and ARGV[2] holds
-- its arguments as JSON. Times come from this server's clock, so hosts need not agree.
-- An operation whose reply was lost can be sent again. docs/architecture.md lists the keys.

local args = cjson.decode(ARGV[2])
local clock = redis.call('TIME')
local now = tonumber(clock[1]) + tonumber(clock[2]) / 1e6
local LANES = { 'loop', 'batch' }

local function key(name) return 'cofar:' .. name end
local function stamp(seconds) return string.format('%.6f', seconds) end
local function announce(id, state) redis.call('PUBLISH', key('events:' .. id), state or '') end
local function count(name, amount) redis.call('HINCRBYFLOAT', key('metrics'), name, amount) end
local function set(job, ...) redis.call('HSET', key('job:' .. job.id), ...) end
local function due(name, before, limit)
  return redis.call('ZRANGEBYSCORE', key(name), '-inf', stamp(before), 'LIMIT', 0, limit)
end

-- A write that changes nothing. A replica refuses it, which sends its client to the new primary.
-- A full server allows the rest of a script after it, so that only new jobs are turned away.
if ARGV[1] ~= 'reserve' and ARGV[1] ~= 'create' then redis.call('DEL', key('nothing')) end

local function load(id)
  local flat, job = redis.call('HGETALL', key('job:' .. id)), {}
  for i = 1, #flat, 2 do job[flat[i]] = flat[i + 1] end
  return job.id and job or nil
end

local function is_open(job) return job.status == 'queued' or job.status == 'running' end
local function is_held(job) return job and job.status == 'running' and job.token == args.token end

local function observe(name, seconds)
  count(name .. ':sum', stamp(seconds))
  count(name .. ':' .. math.max(0, math.ceil(math.log(math.max(seconds, 1e-9) * 100) / math.log(2))), 1)
end

local function unschedule(job)
  for _, name in ipairs({ 'queued:' .. job.lane, 'leases', 'deadlines' }) do
    redis.call('ZREM', key(name), job.id)
  end
end

local function enqueue(job, sent)
  redis.call('ZADD', key('queued:' .. job.lane), stamp(sent), job.id)
  if job.deadline then redis.call('ZADD', key('deadlines'), job.deadline, job.id) end
end

local function resize(job, bytes)
  set(job, 'bytes', string.format('%d', bytes))
  redis.call('INCRBY', key('bytes'), string.format('%d', bytes - tonumber(job.bytes or 0)))
  if job.kind == 'estimate' and redis.call('HEXISTS', key('owner-bytes'), job.owner) == 1 then
    redis.call('HINCRBY', key('owner-bytes'), job.owner, string.format('%d', bytes - tonumber(job.bytes or 0)))
  end
end

local function field(id, name) return redis.call('HGET', key('job:' .. id), name) end

-- A channel's frames run one at a time, in this order. A batch job never holds up the loop's.
local function order_of(channel_key, lane) return key('open:' .. channel_key .. ':' .. lane) end

-- An earlier release ends jobs without taking them out of the order.
local function first_open(open)
  while true do
    local id = redis.call('ZRANGE', open, 0, 0)[1]
    if not id or is_open({ status = field(id, 'status') }) then return id end
    redis.call('ZREM', open, id)
  end
end

local function must_wait(id)
  local channel_key = field(id, 'channel_key')
  local first = channel_key and first_open(order_of(channel_key, field(id, 'lane')))
  return first and tonumber(field(first, 'sequence')) < tonumber(field(id, 'sequence'))
end

-- The frame whose turn this brings, if it has used up its message. A janitor sends it another.
local function leave_order(job)
  local open = order_of(job.channel_key, job.lane)
  redis.call('ZREM', open, job.id)
  local id = first_open(open)
  if id and redis.call('HDEL', key('job:' .. id), 'waiting') == 1 then
    redis.call('ZADD', key('queued:' .. job.lane), 'XX', 0, id)
    return id
  end
end

local function close(job, status, code, message)
  unschedule(job)
  set(job, 'status', status, 'ended', stamp(now))
  if code then set(job, 'error', cjson.encode({ code = code, message = message })) end
  redis.call('ZADD', key('ended'), stamp(now), job.id)
  if job.kind ~= 'estimate' then redis.call('ZADD', key('surplus'), stamp(now), job.id) end
  if job.channel_key then
    local frames = key('frames:' .. job.channel_key)
    redis.call('ZADD', frames, redis.call('INCR', key('sequence')), job.id)  -- in the order of ending
    for _, old in ipairs(redis.call('ZRANGE', frames, 0, -tonumber(job.history) - 1)) do
      redis.call('HSET', key('counts:' .. job.channel_key), 'left_id', old, 'left_at', redis.call('ZSCORE', frames, old))
      redis.call('ZREM', frames, old)
      redis.call('ZADD', key('surplus'), redis.call('HGET', key('job:' .. old), 'ended'), old)
    end
    announce(job.channel_key)
  end
  count('outcome:' .. status, 1)
  observe('latency', now - tonumber(job.created))
  announce(job.id)
  return job.channel_key and leave_order(job)
end

local function miss_deadline(job)
  close(job, 'failed', 'deadline', tonumber(job.attempts) > 0
    and 'Its worker was lost, and deadline_s passed before another could take the job.'
    or 'The job could not start before its deadline_s had passed.')
end

local function head_of(channel_key) return redis.call('HGET', key('channel:' .. channel_key), 'job') end

-- A channel's latest job is exempt from retention until another takes its place.
local function retire_head(channel_key)
  local head = head_of(channel_key)
  if head then
    redis.call('ZADD', key('ended'), redis.call('HGET', key('job:' .. head), 'ended'), head)
    redis.call('HDEL', key('channel:' .. channel_key), 'job')
  end
  return head
end

local function remove(job)
  if job.channel_key then
    if head_of(job.channel_key) == job.id then redis.call('DEL', key('channel:' .. job.channel_key)) end
    -- A stream that broke off at this frame can still go on from its place.
    local place = redis.call('ZSCORE', key('frames:' .. job.channel_key), job.id)
    if place then redis.call('SET', key('place:' .. job.channel_key .. ':' .. job.id), place, 'EX', 86400) end
    redis.call('ZREM', key('frames:' .. job.channel_key), job.id)
    leave_order(job)
  end
  if job.idempotency_key then redis.call('DEL', key('idempotency:' .. job.idempotency_key)) end
  unschedule(job)
  resize(job, 0)
  for _, name in ipairs({ 'ended', 'surplus', 'owner:' .. job.owner }) do
    redis.call('ZREM', key(name), job.id)
  end
  redis.call('DEL', key('job:' .. job.id))
  if job.channel_key and redis.call('EXISTS', key('frames:' .. job.channel_key)) == 0
      and not head_of(job.channel_key) then
    redis.call('SREM', key('channels:' .. job.owner), job.channel_key)
    if redis.call('EXISTS', order_of(job.channel_key, 'loop'), order_of(job.channel_key, 'batch')) == 0 then
      redis.call('DEL', key('counts:' .. job.channel_key))
    end
  end
  -- A worker may still be writing a running job's result, so its files are swept again later.
  local trash = job.volatile and 'memory-trash' or 'trash'
  redis.call('ZADD', key(trash), stamp(job.status == 'running' and now + 60 or now), job.id)
  announce(job.id)
end

local function requeue(job)
  unschedule(job)
  set(job, 'status', 'queued')
  redis.call('HDEL', key('job:' .. job.id), 'token', 'holder', 'progress', 'started')
  enqueue(job, 0)
  announce(job.id)
end

local function lose_worker(job)
  count('recovered', 1)
  if tonumber(job.attempts) < args.max_attempts then
    requeue(job)
  else
    close(job, 'failed', 'worker_lost', 'The worker died during each of ' .. job.attempts ..
      ' attempts at this job. The likeliest cause is too little memory.')
  end
end

local function is_full(lane)
  return redis.call('ZCARD', key('queued:' .. lane)) >= args.max_queued
end

local function queued_by(owner)
  local total = 0
  for _, lane in ipairs(LANES) do
    for _, id in ipairs(redis.call('ZRANGE', key('queued:' .. lane), 0, -1)) do
      if redis.call('HGET', key('job:' .. id), 'owner') == owner then total = total + 1 end
    end
  end
  return total
end

-- Summed when it is first needed, which counts jobs from before the limit; `resize` then keeps it.
local function stored_by(owner)
  local total = tonumber(redis.call('HGET', key('owner-bytes'), owner))
  if not total then
    total = 0
    for _, id in ipairs(redis.call('ZRANGE', key('owner:' .. owner), 0, -1)) do
      total = total + tonumber(redis.call('HGET', key('job:' .. id), 'bytes') or 0)
    end
    redis.call('HSET', key('owner-bytes'), owner, string.format('%d', total))
  end
  return total
end

-- Those between a channel's first open frame, which keeps its place in the queue, and a new one.
local function skip_stale(open)
  local skipped, first = 0, first_open(open)
  for _, id in ipairs(redis.call('ZREVRANGE', open, 0, -1)) do
    local old = load(id)
    if id == first or not (old and old.status == 'queued' and old.volatile and old.newest_first) then break end
    close(old, 'cancelled', 'stale', 'The channel had fallen behind, and a newer frame took its place.')
    redis.call('ZADD', key('memory-trash'), stamp(now), id)
    count('stale', 1)
    skipped = skipped + 1 + tonumber(old.frames_skipped or 0)
  end
  return skipped
end

local operations = {}

-- Marks an id's files as trash before they are written; `create` lifts the mark.
function operations.reserve()
  redis.call('ZADD', key('trash'), stamp(now + args.seconds), args.id)
  return true
end

function operations.create()
  local job = args.job
  if load(job.id) then return { outcome = 'created', job = load(job.id) } end
  local slot = job.idempotency_key and key('idempotency:' .. job.idempotency_key)
  local earlier = slot and redis.call('GET', slot)
  if earlier then
    local same = load(earlier).fingerprint == job.fingerprint
    return { outcome = same and 'replayed' or 'conflict', job = load(earlier) }
  end
  if is_full(job.lane) then return { outcome = 'full' } end
  if args.max_owner_queued and queued_by(job.owner) >= args.max_owner_queued then return { outcome = 'owner_full' } end
  if args.max_owner_bytes and job.kind == 'estimate' and not job.volatile
      and stored_by(job.owner) + args.bytes > args.max_owner_bytes then
    return { outcome = 'owner_stored' }
  end
  if not job.volatile and tonumber(redis.call('ZSCORE', key('trash'), job.id) or -1) < 0 then
    return { outcome = 'swept' }
  end
  redis.call('ZREM', key('trash'), job.id)
  job.status, job.created, job.attempts = 'queued', stamp(now), 0
  job.sequence = redis.call('INCR', key('sequence'))
  job.deadline = args.deadline_s and stamp(now + args.deadline_s) or nil
  if job.channel_key then
    job.frames_skipped = job.newest_first and skip_stale(order_of(job.channel_key, job.lane)) or nil
    job.number = redis.call('HINCRBY', key('counts:' .. job.channel_key), 'frames', 1)
  end
  for name, value in pairs(job) do set(job, name, value) end
  if job.channel_key then redis.call('ZADD', order_of(job.channel_key, job.lane), job.sequence, job.id) end
  resize(job, args.bytes)
  enqueue(job, now)
  if slot then redis.call('SET', slot, job.id) end
  if job.kind == 'estimate' then redis.call('ZADD', key('owner:' .. job.owner), job.sequence, job.id) end
  count('accepted', 1)
  return { outcome = 'created', job = load(job.id) }
end

function operations.claim()
  local job = load(args.id)
  if not is_held(job) then
    if not job or job.status ~= 'queued' then return false end
    if job.deadline and now >= tonumber(job.deadline) then miss_deadline(job) return false end
    if must_wait(job.id) then set(job, 'waiting', 1) return false end
    redis.call('ZADD', key('served'), 'GT', redis.call('ZSCORE', key('queued:' .. job.lane), job.id), job.lane)
    unschedule(job)
    set(job, 'status', 'running', 'token', args.token, 'holder', args.holder, 'started', stamp(now))
    redis.call('HINCRBY', key('job:' .. job.id), 'attempts', 1)
    redis.call('ZADD', key('leases'), stamp(now + args.lease_s), job.id)
    observe('queue_wait', now - tonumber(job.created))
    announce(job.id, 'open')
  end
  job = load(job.id)
  if job.channel_key then  -- a worker that still holds that result need not ask for the channel
    local heads = redis.call('HMGET', key('channel:' .. job.channel_key), 'volatile', 'job')
    local head = heads[1] or heads[2]
    job.follows = head and redis.call('HGET', key('job:' .. head), 'result') or nil
  end
  return job
end

function operations.progress()
  local job = load(args.id)
  if not is_held(job) then return 'abandon' end
  if args.progress then
    set(job, 'progress', args.progress)
    announce(job.id, 'open')
  end
  return job.stop and 'stop' or 'continue'
end

function operations.finish()
  local job = load(args.id)
  if not is_held(job) then return { accepted = job ~= nil and job.token == args.token and job.status == args.status } end
  if args.status == 'succeeded' then
    set(job, 'result', args.result, 'summary', args.summary)
    if args.progress then set(job, 'progress', args.progress) end
    resize(job, args.bytes)
  end
  local following = close(job, args.status, args.code, args.message)
  -- The worker tells a loop's workers of it, sooner than a janitor would.
  local hinted = job.lane == 'loop' and following or nil
  if hinted then redis.call('ZADD', key('queued:loop'), stamp(now), hinted) end
  if args.status == 'succeeded' and job.channel_key then
    local channel = key('channel:' .. job.channel_key)
    redis.call('SADD', key('channels:' .. job.owner), job.channel_key)
    if tonumber(job.sequence) > tonumber(redis.call('HGET', channel, 'sequence') or 0) then
      redis.call('HSET', channel, 'sequence', job.sequence)
      if job.volatile then  -- the latest durable frame stays behind it, to go on from after a crash
        redis.call('HSET', channel, 'volatile', job.id)
        if not head_of(job.channel_key) then redis.call('EXPIRE', channel, 86400) end
      else
        retire_head(job.channel_key)
        redis.call('HSET', channel, 'job', job.id)
        redis.call('HDEL', channel, 'volatile')
        redis.call('PERSIST', channel)
        redis.call('ZREM', key('ended'), job.id)
      end
    end
  end
  return { accepted = true, hinted = hinted }
end

function operations.cancel()
  local job = load(args.id)
  if job and args.keep_estimate and job.status == 'running' then
    set(job, 'stop', 1)
  elseif job and is_open(job) then
    close(job, 'cancelled')
  end
  return true
end

function operations.delete()
  local job = load(args.id)
  if job then remove(job) end
  return true
end

function operations.forget_channel()
  local channel = key('channel:' .. args.channel_key)
  local had_volatile = redis.call('HDEL', channel, 'volatile') > 0
  if not (retire_head(args.channel_key) or had_volatile) then return false end
  -- Frames accepted before now must not bring the channel back.
  redis.call('HSET', channel, 'sequence', redis.call('GET', key('sequence')))
  redis.call('EXPIRE', channel, 86400)
  return true
end

-- The digests of an owner's channels. The first call adds those from before there was such a set.
function operations.channels()
  local known = key('channels:' .. args.owner)
  if redis.call('SADD', key('channels-listed'), args.owner) == 1 then
    for _, id in ipairs(redis.call('ZRANGE', key('owner:' .. args.owner), 0, -1)) do
      local channel_key = field(id, 'channel_key')
      if channel_key then redis.call('SADD', known, channel_key) end
    end
  end
  return redis.call('SMEMBERS', known)
end

-- A page of an owner's jobs, in which a channel's newest frame stands for all of its frames.
function operations.folded()
  local found, seen, start = {}, {}, 0
  repeat
    local ids = redis.call('ZREVRANGE', key('owner:' .. args.owner), start, start + 255)
    for _, id in ipairs(ids) do
      local row = field(id, 'channel_key') or id
      if not seen[row] and #found < args.limit
          and (not args.before or tonumber(field(id, 'sequence')) < args.before) then
        found[#found + 1] = id
      end
      seen[row] = true
    end
    start = start + 256
  until #ids < 256 or #found == args.limit
  return found
end

-- The loop job that has waited longest, of those whose owners have none running.
function operations.overlooked()
  local served = {}
  for _, id in ipairs(redis.call('ZRANGE', key('leases'), 0, -1)) do
    if field(id, 'lane') == 'loop' then served[field(id, 'owner')] = true end
  end
  if next(served) == nil then return false end
  for _, id in ipairs(due('queued:loop', now - args.patience_s, 1000)) do
    if not (served[field(id, 'owner')] or must_wait(id)) then return id end
  end
  return false
end

function operations.heartbeat()
  redis.call('ZREMRANGEBYSCORE', key('workers'), '-inf', stamp(now))
  local alive, dead, busy = {}, {}, {}
  for _, holder in ipairs(args.dead) do dead[holder] = true end
  for _, holder in ipairs(args.holders) do alive[holder] = true end
  for _, id in ipairs(redis.call('ZRANGE', key('leases'), 0, -1)) do
    local job = load(id)
    if job.holder:sub(1, #args.node) == args.node then
      if args.release then
        redis.call('HINCRBY', key('job:' .. id), 'attempts', -1)
        requeue(job)
      elseif dead[job.holder] then
        lose_worker(job)
      elseif alive[job.holder] then
        redis.call('ZADD', key('leases'), stamp(now + args.lease_s), id)
        busy[job.holder] = true
      end
    end
  end
  local able, lanes = {}, {}
  for _, worker in ipairs(args.workers) do
    local lane, holder = worker:match('^(%a+):(.*)')
    if busy[holder] or redis.call('EXISTS', key('answered:' .. args.node .. ':' .. lane)) == 1 then able[lane] = true end
  end
  for _, worker in ipairs(args.workers) do
    if able[worker:match('^%a+')] and not args.release then
      redis.call('ZADD', key('workers'), stamp(now + args.lease_s), worker)
    elseif args.release then
      redis.call('ZREM', key('workers'), worker)
    end
  end
  for lane in pairs(able) do lanes[#lanes + 1] = lane end
  return lanes
end

function operations.answer_probe()
  redis.call('SET', key('answered:' .. args.node .. ':' .. args.lane), 1, 'EX', math.ceil(args.lease_s))
  return true
end

function operations.expire_leases()
  local expired = due('leases', now, 100)
  for _, id in ipairs(expired) do lose_worker(load(id)) end
  return expired
end

-- Queued jobs whose message is gone: the broker's list is empty, or later jobs have overtaken them.
function operations.stranded()
  for _, id in ipairs(due('deadlines', now, 100)) do miss_deadline(load(id)) end
  local found = {}
  for _, lane in ipairs(LANES) do
    local before = now - args.patience_s
    if redis.call('LLEN', args.queue_prefix .. lane) > 0 then
      before = math.min(before, tonumber(redis.call('ZSCORE', key('served'), lane) or 0))
    end
    for _, id in ipairs(due('queued:' .. lane, before, 1000)) do
      redis.call('ZADD', key('queued:' .. lane), stamp(now), id)
      if must_wait(id) then set({ id = id }, 'waiting', 1) else found[#found + 1] = { id, lane } end
    end
  end
  return found
end

function operations.apply_retention()
  local function drop(id)
    local job = load(id)
    if job.channel_key and head_of(job.channel_key) == id then
      redis.call('ZREM', key('surplus'), id)
    else
      remove(job)
    end
  end
  for _, id in ipairs(due('ended', now - args.retention_s, 200)) do drop(id) end
  for _, id in ipairs(due('surplus', now - args.grace_s, 200)) do drop(id) end
  for _, id in ipairs(due('ended', now - args.grace_s, 200)) do
    if tonumber(redis.call('GET', key('bytes'))) <= args.max_bytes then break end
    drop(id)
  end
  -- A negative score keeps a slow `create` from adopting files that are being removed.
  local trash = due('trash', now, 600)
  for _, id in ipairs(trash) do redis.call('ZADD', key('trash'), -1, id) end
  return trash
end

return cjson.encode(operations[ARGV[1]]())
