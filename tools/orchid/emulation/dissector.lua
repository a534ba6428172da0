-- Wireshark dissector for ORCHID, written by `orchid emulate --capture`.
--
--   wireshark -X lua_script:run.lua run.pcap
--
-- It keeps to what Lua 5.2 to 5.4 have in common, so it uses no bit operators.

local orchid = Proto("orchid", "ORCHID")

local NOTE_FORMAT, NOTE_BYTES = 1, 9
local FRAME_VERSION, HEADER_BYTES, TAG_BYTES = 1, 15, 4
local RECORD_BYTES, SUMMARY_BYTES, FIXED_BODY_BYTES = 9, 27, 7
local NOBODY = 0xFFFF
local NO_NEWS = 0xFF
local SENSORS, HEALTH_QUEUE, HEALTH_LINK, SUMMARY, ALARM = 32, 0x3E, 0x3F, 0x40, 0x80

local TYPES = { [0] = "Data", "Ack", "Beacon", "Knock" }
local FATES = {
  [0] = "heard", "broadcast", "collision", "faded", "not listening", "out of range", "dead",
}
local FIRST_LOSS = 2

local fields = {}
local function field(kind, name, title, ...)
  fields[name] = ProtoField[kind]("orchid." .. name, title, ...)
end
local function flag(name, title, mask)
  field("bool", name, title, 8, nil, mask)
end

field("string", "sender", "Sender")
field("string", "addressee", "Addressee")
field("bool", "stranger", "Sent by a stranger")
field("uint8", "fate", "Fate", base.DEC, FATES)
field("uint32", "airtime_us", "Airtime (µs)")

field("uint8", "version", "Version", base.DEC, nil, 0xC0)
field("uint8", "type", "Type", base.DEC, TYPES, 0x30)
field("uint16", "src", "Source")
field("uint16", "dst", "Destination")
field("uint32", "cycle", "Cycle")
field("int32", "offset_ms", "Time in the cycle (ms)")
field("uint16", "seq", "Sequence number")
field("bytes", "tag", "Tag (not checked)")
field("bytes", "unknown", "Unreadable bytes")

flag("data.more", "More frames follow", 1)
flag("data.alarm", "Holds an alarm", 2)
flag("data.carried", "First sent in an earlier cycle", 4)
flag("data.shaky", "Asks for a survey each cycle", 8)

flag("ack.refused", "Refused", 1)
flag("ack.clean", "The planned route works", 2)
field("int32", "ack.late_us", "The frame came late by (µs)")
field("uint8", "ack.age", "Cycles since word from the root")
field("uint16", "ack.rank", "Rank")

flag("beacon.seek", "Listen for a later timeline", 1)
flag("beacon.every_cycle", "A survey each cycle", 8)
field("int16", "beacon.late_us", "Sent late by (µs)")
field("uint32", "beacon.epoch", "Epoch")
field("uint8", "beacon.root", "Root's number")
field("uint16", "beacon.sink", "Sink at")

flag("knock.ranked", "Only a node of lower rank may help", 1)
field("uint16", "knock.rank", "Rank")
field("uint16", "knock.color", "Colour")
field("uint8", "knock.sink", "News of sink number")
field("uint16", "knock.place", "It stands at")

field("string", "record", "Record")
field("uint16", "record.origin", "Origin")
field("string", "record.node", "Origin's name")
field("uint16", "record.cycle", "Cycle, low 16 bits")
field("uint8", "record.sensor", "Sensor", base.DEC, nil, 0x1F)
field("double", "record.value", "Value")
field("uint16", "summary.serial", "Serial number")
field("uint32", "summary.count", "Count")
field("double", "summary.min", "Minimum")
field("double", "summary.max", "Maximum")
field("double", "summary.sum", "Sum")
field("uint16", "health.queued", "Records queued")
field("uint16", "health.dropped", "Records dropped since boot")
field("uint8", "health.retries", "Retries")
field("int8", "health.clock_error_ms", "Clock error (ms)")
field("uint16", "health.battery_mv", "Battery (mV)")
orchid.fields = fields

local lost = ProtoExpert.new(
  "orchid.lost", "Did not reach its addressee", expert.group.SEQUENCE, expert.severity.NOTE)
local unreadable = ProtoExpert.new(
  "orchid.unreadable", "Not an ORCHID frame", expert.group.PROTOCOL, expert.severity.WARN)
orchid.experts = { lost, unreadable }

-- By index. A node sends before anybody relays its records, so origins are known in time.
local names = {}
function orchid.init()
  names = {}
end

local function name_of(index)
  return names[index] or ("#" .. index)
end

local function add_node(tree, name, range, if_nobody)
  local index = range:le_uint()
  local text = index == NOBODY and if_nobody or name_of(index)
  tree:add_le(fields[name], range):append_text(" (" .. text .. ")")
  return text
end

-- Adds fields that follow one another, given as name, width, name, width...
local function add_row(tree, tvb, at, ...)
  local row = { ... }
  for n = 1, #row, 2 do
    tree:add_le(fields[row[n]], tvb(at, row[n + 1]))
    at = at + row[n + 1]
  end
end

local function add_hundredths(tree, name, range)
  local value = (range:len() == 8 and range:le_int64():tonumber() or range:le_int()) / 100
  tree:add(fields[name], range, value)
  return value
end

local function record_kind(code)
  if code < SENSORS then return "reading", RECORD_BYTES end
  if code == HEALTH_QUEUE or code == HEALTH_LINK then return "health", RECORD_BYTES end
  if code >= SUMMARY and code < SUMMARY + SENSORS then return "summary", SUMMARY_BYTES end
  if code >= ALARM and code < ALARM + SENSORS then return "alarm", RECORD_BYTES end
end

local function add_record(tree, tvb, at, kind, size)
  local item = tree:add(fields.record, tvb(at, size), kind)
  local origin, code = name_of(tvb(at, 2):le_uint()), tvb(at + 2, 1):uint()
  item:append_text(" from " .. origin)
  item:add_le(fields["record.origin"], tvb(at, 2))
  item:add(fields["record.node"], tvb(at, 2), origin):set_generated()
  if kind ~= "health" then item:add(fields["record.sensor"], tvb(at + 2, 1)) end
  item:add_le(fields["record.cycle"], tvb(at + 3, 2))
  at = at + 5
  if code == HEALTH_QUEUE then
    add_row(item, tvb, at, "health.queued", 2, "health.dropped", 2)
  elseif code == HEALTH_LINK then
    add_row(item, tvb, at, "health.retries", 1, "health.clock_error_ms", 1, "health.battery_mv", 2)
  elseif kind == "summary" then
    add_row(item, tvb, at, "summary.serial", 2, "summary.count", 4)
    add_hundredths(item, "summary.min", tvb(at + 6, 4))
    add_hundredths(item, "summary.max", tvb(at + 10, 4))
    add_hundredths(item, "summary.sum", tvb(at + 14, 8))
  else
    item:append_text(string.format(", %.2f", add_hundredths(item, "record.value", tvb(at, 4))))
  end
end

-- Each reads the body from `at` to `stop`, and returns how far it got and words for the list.
local bodies = {}

function bodies.Data(tree, tvb, at, stop)
  local count = 0
  while at + RECORD_BYTES <= stop do
    local kind, size = record_kind(tvb(at + 2, 1):uint())
    if not kind or at + size > stop then break end
    add_record(tree, tvb, at, kind, size)
    at, count = at + size, count + 1
  end
  return at, count == 1 and ", 1 record" or (", " .. count .. " records")
end

function bodies.Ack(tree, tvb, at)
  add_row(tree, tvb, at, "ack.late_us", 4, "ack.age", 1, "ack.rank", 2)
  return at + FIXED_BODY_BYTES, tvb(0, 1):uint() % 2 == 1 and ", refused" or ""
end

function bodies.Beacon(tree, tvb, at, stop)
  add_row(tree, tvb, at, "beacon.late_us", 2, "beacon.epoch", 4, "beacon.root", 1)
  at = at + FIXED_BODY_BYTES
  while at + 2 <= stop do
    add_node(tree, "beacon.sink", tvb(at, 2), "nowhere")
    at = at + 2
  end
  return at, ""
end

function bodies.Knock(tree, tvb, at)
  add_row(tree, tvb, at, "knock.rank", 2, "knock.color", 2)
  if tvb(at + 4, 1):uint() ~= NO_NEWS then
    tree:add(fields["knock.sink"], tvb(at + 4, 1))
    add_node(tree, "knock.place", tvb(at + 5, 2), "nowhere")
  end
  return at + FIXED_BODY_BYTES, ""
end

local FLAGS = {
  Data = { "data.more", "data.alarm", "data.carried", "data.shaky" },
  Ack = { "ack.refused", "ack.clean" },
  Beacon = { "beacon.seek", "beacon.every_cycle" },
  Knock = { "knock.ranked" },
}

local function add_unreadable(tree, range, why)
  local item = range and tree:add(fields.unknown, range) or tree
  item:add_proto_expert_info(unreadable, why)
  return why
end

-- Returns the frame's line in the list.
local function add_frame(tree, tvb, pinfo)
  local stop = tvb:len() - TAG_BYTES
  if stop < HEADER_BYTES then return add_unreadable(tree, tvb(), "Too short for a frame") end
  local first = tvb(0, 1)
  if first:bitfield(0, 2) ~= FRAME_VERSION then
    return add_unreadable(tree, tvb(), "Unknown version")
  end
  local kind = TYPES[first:bitfield(2, 2)]
  tree:add(fields.version, first)
  tree:add(fields.type, first)
  for _, name in ipairs(FLAGS[kind]) do tree:add(fields[name], first) end
  add_node(tree, "src", tvb(1, 2), "nobody")
  pinfo.cols.dst = add_node(tree, "dst", tvb(3, 2), "everybody")
  add_row(tree, tvb, 5, "cycle", 4, "offset_ms", 4, "seq", 2)

  local line = string.format("%s, cycle %d at %d ms", kind, tvb(5, 4):le_uint(), tvb(9, 4):le_int())
  if kind ~= "Data" and stop < HEADER_BYTES + FIXED_BODY_BYTES then
    return line .. ". " .. add_unreadable(tree, tvb(HEADER_BYTES), "Cut short")
  end
  local at, words = bodies[kind](tree, tvb, HEADER_BYTES, stop)
  if at < stop then words = words .. ". " .. add_unreadable(tree, tvb(at, stop - at), "Stray bytes") end
  tree:add(fields.tag, tvb(stop, TAG_BYTES))
  return line .. words
end

local function add_name(tree, tvb, at, name)
  local size = tvb(at, 1):uint()
  if size == 0 then return at + 1 end
  local text = tvb(at + 1, size):string(ENC_UTF_8)
  tree:add(fields[name], tvb(at + 1, size), text)
  return at + 1 + size, text
end

function orchid.dissector(tvb, pinfo, root)
  pinfo.cols.protocol = "ORCHID"
  local tree = root:add(orchid, tvb())
  if tvb:len() < NOTE_BYTES + 2 or tvb(0, 1):uint() ~= NOTE_FORMAT then
    pinfo.cols.info = add_unreadable(tree, nil, "Another format; use the dissector made with it")
    return
  end
  local note = tree:add(tvb(0, NOTE_BYTES), "Seen by the emulator")
  local fate = tvb(1, 1):uint()
  local fate_item = note:add(fields.fate, tvb(1, 1))
  note:add(fields.stranger, tvb(2, 1))
  note:add_le(fields.airtime_us, tvb(5, 4))
  local after_sender, sender = add_name(note, tvb, NOTE_BYTES, "sender")
  local at, addressee = add_name(note, tvb, after_sender, "addressee")
  note:set_len(at)
  if sender then names[tvb(3, 2):le_uint()] = sender end
  if addressee then names[tvb(at + 3, 2):le_uint()] = addressee end
  pinfo.cols.src = sender or "stranger"

  local line = at < tvb:len() and add_frame(tree, tvb(at):tvb(), pinfo)
    or add_unreadable(tree, nil, "Empty frame")
  if fate >= FIRST_LOSS then
    fate_item:add_proto_expert_info(lost)
    line = line .. " [lost: " .. (FATES[fate] or fate) .. "]"
  end
  pinfo.cols.info = line
end

DissectorTable.get("wtap_encap"):add((wtap_encaps or wtap).USER0, orchid)
