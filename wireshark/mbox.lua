-- Wireshark dissector for the UDP protocol of MBOX and IMAX/SMC motion-platform controllers.
-- Copy it to Wireshark's personal Lua plugins folder, or run: wireshark -X lua_script:mbox.lua

local mbox = Proto("mbox", "MBOX motion platform")

local MBOX, IMAX = 0, 1
mbox.prefs.dialect = Pref.enum("Dialect", MBOX, "The two share function codes, but not their meaning",
    { { 1, "mbox", MBOX }, { 2, "imax", IMAX } }, false)

local CONFIRM, DRIVE_CONFIRM = 0x55aa, 0x33cc
local HEADER_BYTES = 12
local REQUEST, DONE = 1, 2
local AXIS_LETTERS = "xyzuvwabcdef"
local MOST_TARGETS = 24 -- one IMAX frame may feed two boxes
local EXTENSION_CHANNELS = 0x10

local fields = {
    confirm = ProtoField.uint16("mbox.confirm", "Confirm code", base.HEX),
    pass = ProtoField.uint16("mbox.pass", "Pass code", base.HEX),
    func = ProtoField.uint16("mbox.function", "Function", base.HEX),
    channel = ProtoField.uint16("mbox.channel", "Channel"),
    accept = ProtoField.uint16("mbox.accept", "Who accepts", base.HEX),
    reply = ProtoField.uint16("mbox.reply", "Who replies", base.HEX),
    address = ProtoField.uint16("mbox.address", "Address", base.HEX),
    count = ProtoField.uint16("mbox.count", "Count"),
    value = ProtoField.int16("mbox.value", "Value"),
    error = ProtoField.uint16("mbox.error", "Error code"),
    line = ProtoField.uint32("mbox.line", "Line"),
    time = ProtoField.int32("mbox.time", "Time (ms)"),
    position = ProtoField.int32("mbox.position", "Position (pulses)"),
    dout = ProtoField.uint32("mbox.dout", "Outputs", base.HEX),
    ext_dout = ProtoField.uint16("mbox.ext_dout", "Extension outputs", base.HEX),
    dac = ProtoField.int16("mbox.dac", "Analogue output"),
    din = ProtoField.uint32("mbox.din", "Inputs", base.HEX),
    period = ProtoField.uint16("mbox.period", "Vibration period (0.125 ms)"),
    amplitude = ProtoField.uint16("mbox.amplitude", "Vibration amplitude (pulses)"),
    box = ProtoField.uint16("mbox.box", "Box", base.HEX),
    torque = ProtoField.int16("mbox.torque", "Torque"),
    alarm = ProtoField.uint16("mbox.alarm", "Drive alarm"),
}
mbox.fields = fields

local malformed = ProtoExpert.new("mbox.malformed", "Too short, or an unknown channel",
    expert.group.MALFORMED, expert.severity.ERROR)
local refused = ProtoExpert.new("mbox.refused", "The box reports an error",
    expert.group.RESPONSE_CODE, expert.severity.WARN)
mbox.experts = { malformed, refused }

local BANKS = {
    [MBOX] = {
        read = { [0] = "Dn%02X", "Fn%03X" },
        write = { [0] = "Fn%03X", "Fn%03X", "Cn%X" },
    },
    [IMAX] = {
        read = { [0] = "DP%02X", "PA%02X", [0x10] = "Dn%02X", [0x11] = "Fn%03X", [0x13] = "PA%02X", [0x14] = "DP%02X" },
        write = {
            [0] = "DP%02X", "PA%02X", "DPF%X",
            [0x10] = "Fn%03X", [0x11] = "Fn%03X", [0x12] = "Cn%X", [0x13] = "PA%02X", [0x14] = "DP%02X", [0x15] = "PA%02X",
        },
    },
}
local SAVING_CHANNELS = { [MBOX] = { [1] = true }, [IMAX] = { [0x11] = true, [0x15] = true } }
local COMMANDS = {
    ["Fn090=1"] = "stop", ["Fn090=0"] = "release", ["Cn0=0"] = "home", ["Cn0=3"] = "clear fault",
    ["DPF0=0"] = "home", ["PA08=1"] = "home", ["PA0F=1"] = "defaults", ["PA0F=2"] = "save",
}
local REGISTER_ERRORS = {
    "length or count", "address or channel", "out of range", "read-only", "store unusable", "busy", "no answer",
}
local FRAME_ERRORS = { [3] = "buffer full", [4] = "bad frame" }
local IMAX_OUTCOMES = { [3] = "fault", [4] = "stopped", [5] = "bad request" }

-- Walks along a datagram. Each `take` adds one field, or marks the datagram as too short.
local function reader(tvb, tree)
    local self = { at = 0, short = false }
    function self.left()
        return tvb:len() - self.at
    end
    function self.take(field, size, label)
        if self.short or self.left() < size then
            self.short = true
            return nil
        end
        local range = tvb(self.at, size)
        self.at = self.at + size
        local item = tree:add(field, range)
        if label then item:prepend_text(label .. " ") end
        return range
    end
    return self
end

local function axis_name(axis)
    return axis <= #AXIS_LETTERS and AXIS_LETTERS:sub(axis, axis) or tostring(axis)
end

local function take_positions(data, axes)
    local shown = {}
    for axis = 1, axes do
        local position = data.take(fields.position, 4, axis_name(axis))
        shown[#shown + 1] = position and position:int()
    end
    return table.concat(shown, " ")
end

local function registers(data, packet, format, has_values)
    local address, count = data.take(fields.address, 2), data.take(fields.count, 2)
    if not count then return "" end
    format = format or "%04X"
    local first = format:format(address:uint())
    local text = count:uint() == 1 and first or ("%s, %d words"):format(first, count:uint())
    if packet.refused then
        local reason = data.left() >= 2 and data.take(fields.error, 2)
        return text .. ": " .. (reason and REGISTER_ERRORS[reason:uint()] or "error")
    end
    for index = 0, has_values and count:uint() - 1 or -1 do
        local value = data.take(fields.value, 2, format:format(address:uint() + index))
        if not value then break end
        if count:uint() == 1 then text = ("%s=%d"):format(first, value:int()) end
    end
    return text
end

local function bank(packet, direction)
    -- An original MBOX answers a write on another channel, and an IMAX error puts its code there.
    local trusted = packet.outcome == REQUEST
        or (packet.dialect == MBOX and direction == "read")
        or (packet.dialect == IMAX and not packet.has_err)
    return trusted and BANKS[packet.dialect][direction][packet.channel] or nil
end

local function report(data, packet)
    return registers(data, packet, bank(packet, "read"), true)
end

local function read(data, packet)
    return registers(data, packet, bank(packet, "read"), packet.outcome ~= REQUEST)
end

local function write(data, packet)
    local text = registers(data, packet, bank(packet, "write"), true)
    if packet.outcome ~= REQUEST then return text end
    local saved = SAVING_CHANNELS[packet.dialect][packet.channel]
    return text .. (COMMANDS[text] and " (" .. COMMANDS[text] .. ")" or "") .. (saved and ", saved" or "")
end

local function drive(data, packet)
    local has_values = packet.code == 0x22 or packet.outcome ~= REQUEST
    local text = registers(data, packet, "%d", has_values)
    return packet.outcome <= DONE and ("drive %d, parameter %s"):format(packet.channel, text) or text
end

local function mbox_frame(data, packet)
    local axes = ({ [0] = 3, 6, 10 })[packet.channel]
    data.short = data.short or not axes
    local text = take_positions(data, axes or 0)
    data.take(fields.dout, 2)
    data.take(fields.dac, 2, "1")
    data.take(fields.dac, 2, "2")
    if data.left() >= 2 then data.take(fields.ext_dout, 2) end
    return text
end

local function imax_frame(data, packet)
    local vibrates = packet.code >= 0x18
    local axis_bytes = vibrates and 8 or 4
    local axes = ({ [0] = 3, 6 })[packet.channel] or packet.channel
    if packet.channel == 2 or packet.outcome ~= REQUEST then
        -- A reply's channel may be an Err number, so there too only the length tells.
        axes = math.floor((data.left() - (vibrates and 2 or 6)) / axis_bytes)
    end
    data.short = data.short or axes > MOST_TARGETS
    axes = math.min(axes, MOST_TARGETS)
    local text = take_positions(data, axes)
    local after_port = vibrates and 4 * axes or 4
    data.take(packet.outcome == REQUEST and fields.dout or fields.din, data.left() >= after_port + 4 and 4 or 2)
    for axis = 1, vibrates and axes or 0 do
        data.take(fields.period, 2, axis_name(axis))
        data.take(fields.amplitude, 2, axis_name(axis))
    end
    return text
end

local function frame(data, packet)
    data.take(fields.line, 4)
    local time = data.take(fields.time, 4)
    local positions = (packet.dialect == MBOX and mbox_frame or imax_frame)(data, packet)
    return time and ("%d ms: %s"):format(time:int(), positions) or ""
end

local function status_report(data)
    data.take(fields.box, 2)
    local count = data.take(fields.count, 2)
    local axes = count and math.min(count:uint(), #AXIS_LETTERS) or 0
    local text = take_positions(data, axes)
    for axis = 1, axes do data.take(fields.torque, 2, axis_name(axis)) end
    for axis = 1, axes do data.take(fields.alarm, 2, axis_name(axis)) end
    data.take(fields.error, 2)
    data.take(fields.dout, 2)
    data.take(fields.din, 2)
    return text
end

-- By the function's high byte: its name, its body, and the dialect if only one has it.
local FUNCTIONS = {
    [0x10] = { "Report", report },
    [0x11] = { "Read", read },
    [0x12] = { "Write", write },
    [0x13] = { "Play at", frame },
    [0x14] = { "Play over", frame },
    [0x18] = { "Vibrate at", frame, IMAX },
    [0x19] = { "Vibrate over", frame, IMAX },
    [0x21] = { "Read", drive, IMAX },
    [0x22] = { "Write", drive, IMAX },
    [0x31] = { "Status", status_report, IMAX },
}

local function outcome_text(packet)
    if packet.outcome <= DONE then return packet.outcome == DONE and "Reply: " or "" end
    if packet.has_err then
        return ("Reply (%s, Err %d): "):format(IMAX_OUTCOMES[packet.outcome] or "error", packet.channel)
    end
    return packet.code >= 0x13 and ("Refused (%s): "):format(FRAME_ERRORS[packet.outcome] or "error") or "Refused: "
end

local function is_ours(tvb)
    return tvb:len() >= HEADER_BYTES and (tvb(0, 2):uint() == CONFIRM or tvb(0, 2):uint() == DRIVE_CONFIRM)
end

function mbox.dissector(tvb, pinfo, root)
    if not is_ours(tvb) then return 0 end
    local tree = root:add(mbox, tvb())
    local data = reader(tvb, tree)
    local packet = { code = tvb(4, 1):uint(), outcome = tvb(5, 1):uint(), channel = tvb(6, 2):uint() }
    local name, body, only_dialect = table.unpack(FUNCTIONS[packet.code] or {})
    packet.dialect = only_dialect or mbox.prefs.dialect
    -- openmbox's extension channels refuse as an MBOX does: x3, with the channel echoed and one reason word.
    local extension = packet.code <= 0x12 and packet.outcome == 3 and tvb:len() == HEADER_BYTES + 6
        and packet.channel >= EXTENSION_CHANNELS and packet.channel < EXTENSION_CHANNELS + 6
        and REGISTER_ERRORS[tvb(HEADER_BYTES + 4, 2):uint()] ~= nil
    packet.has_err = packet.dialect == IMAX and packet.outcome > DONE and not extension
    packet.refused = packet.outcome > DONE and (not packet.has_err or packet.outcome == 5)
    data.take(fields.confirm, 2)
    data.take(fields.pass, 2)
    data.take(fields.func, 2)
    if body ~= status_report then
        data.take(packet.has_err and fields.error or fields.channel, 2)
        data.take(fields.accept, 2)
        data.take(fields.reply, 2)
    end
    local text = body and outcome_text(packet) .. name .. " " .. body(data, packet) or "Unknown function"
    if data.short then
        tree:add_proto_expert_info(malformed)
        text = text .. " [malformed]"
    end
    if body and packet.outcome > DONE then tree:add_proto_expert_info(refused) end
    tree:append_text(", " .. text)
    pinfo.cols.protocol = packet.dialect == IMAX and "IMAX" or "MBOX"
    pinfo.cols.info = text
    return tvb:len()
end

DissectorTable.get("udp.port"):add(7408, mbox)
DissectorTable.get("udp.port"):add(8410, mbox)
-- On other ports, a known function code as well must vouch for a datagram.
mbox:register_heuristic("udp", function(tvb, pinfo, root)
    return is_ours(tvb) and FUNCTIONS[tvb(4, 1):uint()] ~= nil and mbox.dissector(tvb, pinfo, root) > 0
end)
