-- Arguments: a file of bodies, one a line; the Authorization header; the text to count in replies; how many
-- bodies to skip.
-- In a body, @N@ becomes a number that no other request has.
local requests, threads, sent = {}, {}, 0
local headers, marker, unique

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  headers = {["Authorization"] = args[2], ["Content-Type"] = "application/json"}
  marker, marked, failed = args[3], 0, 0
  sent = tonumber(args[4])
  for body in io.lines(args[1]) do
    if body:find("@N@", 1, true) then unique = body end
    table.insert(requests, wrk.format("POST", nil, headers, body))
  end
  started = os.time()
end

function request()
  sent = sent + 1
  if unique then
    return wrk.format("POST", nil, headers, (unique:gsub("@N@", started .. "-" .. sent)))
  end
  return requests[(sent - 1) % #requests + 1]
end

function response(status, _, body)
  if status ~= 200 then failed = failed + 1 end
  local _, last = body:find(marker, 1, true)
  while last do
    marked = marked + 1
    _, last = body:find(marker, last + 1, true)
  end
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format(
    '{"requests": %d, "seconds": %f, "p99": %d, "max": %d, "marked": %d, "failed": %d}\n',
    summary.requests, summary.duration / 1e6, latency:percentile(99), latency.max, threads[1]:get("marked"),
    threads[1]:get("failed") + errors.connect + errors.read + errors.write + errors.timeout))
end
