-- For wrk: sends prepared requests in rotation, checks every answer, and prints totals as JSON.
-- Reads the requests, each ended by NUL. Arguments: "body" or a header's name, and its pattern.
local threads, requests, turn = {}, {}, 0
local place, pattern

-- Global, so that `done` can read them from another Lua state.
wrong, example = 0, ""

function setup(thread)
  threads[#threads + 1] = thread
end

function init(args)
  local text, from = io.read("*a"), 1
  while from <= #text do
    local stop = text:find("\0", from, true)
    requests[#requests + 1] = text:sub(from, stop - 1)
    from = stop + 1
  end
  place, pattern = args[1], args[2]
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function response(status, headers, body)
  local found = place == "body" and body or headers[place] or ""
  -- A reissued cookie means that the round is not measuring what it says.
  local reissued = headers["set-cookie"] or headers["Set-Cookie"]
  if status ~= 200 or reissued or not found:find(pattern) then
    wrong = wrong + 1
    example = status .. (reissued and " with Set-Cookie: " or ": ") .. found:sub(1, 200)
  end
end

function done(summary, latency)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.timeout
  for _, thread in ipairs(threads) do
    failed = failed + thread:get("wrong")
    print(thread:get("example"))
  end
  print(string.format(
    '{"requests": %d, "microseconds": %d, "failed": %d, "p50": %d, "p99": %d}',
    summary.requests, summary.duration, failed, latency:percentile(50), latency:percentile(99)
  ))
end
