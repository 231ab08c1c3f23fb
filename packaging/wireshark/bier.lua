-- Wireshark dissectors for BIER (RFC 8296), its multi-BitString header (draft-chen-bier-te-enc), bierd's
-- bypasses and 1+1, echoes (draft-ietf-bier-ping), and PCEP's extensions for BIER-TE (draft-ietf-pce-bier-te),
-- multicast flows (RFC 9168), path protection (RFC 8745) and the routers' reports of links, tables and hosts.
--
-- luacheck: read globals base expert ENC_UTF_8 register_postdissector
-- luacheck: read globals Dissector DissectorTable Field Pref Proto ProtoExpert ProtoField

-- The BitString length that an RFC 8296 code stands for, in bytes.
local function bsl_bytes(code)
    return code >= 1 and code <= 7 and math.floor(2 ^ (code + 2)) or nil
end

local BSL_NAMES = {}
for code = 1, 7 do
    BSL_NAMES[code] = bsl_bytes(code) * 8 .. " bits"
end

-- Shows a BitString with each bit that is set, as "SI:BP" or, where the set is unknown, "BP".
-- Adds those names to `names`.
local function add_bitstring(tree, fields, range, si, names)
    local item = tree:add(fields.bitstring, range)
    local prefix = si and si .. ":" or ""
    for index = 0, range:len() - 1 do
        local byte = range:range(range:len() - 1 - index, 1)
        for bit = 1, byte:uint() == 0 and 0 or 8 do
            if byte:bitfield(8 - bit, 1) == 1 then
                names[#names + 1] = prefix .. index * 8 + bit
                item:add(fields.bit, byte, names[#names])
            end
        end
    end
end

local function summary(names)
    local shown = math.min(#names, 12)
    return "{" .. table.concat(names, " ", 1, shown) .. (#names > shown and " ...}" or "}")
end

local function malformed_expert(name)
    return ProtoExpert.new(name, "Malformed", expert.group.MALFORMED, expert.severity.ERROR)
end

---------------------------------------------------------------------------------------------------
-- Echo requests and replies

local ECHO_BYTES = 36
local ECHO_KINDS = { [0x1010] = "request", [0x1040] = "request", [0x1020] = "reply", [0x1080] = "reply" }
local ECHO_CODES = {
    [0] = "None", "Malformed request", "TLV not supported", "Only BFER", "One of the BFERs", "Forwarded",
    [8] = "No matching entry", [9] = "Set-identifier mismatch",
}
local BRANCH_STATES = { [0] = "up", "bypassed", "down", "unresolved", "too big" }

local echo = Proto("bier_echo", "BIER echo")
local echo_malformed = malformed_expert("bier_echo.malformed")
local echoed = {
    kind = ProtoField.string("bier_echo.kind", "Kind"),
    mode = ProtoField.uint8("bier_echo.mode", "Reply mode", base.DEC, { "None", "UDP", "BIER" }),
    code = ProtoField.uint8("bier_echo.code", "Return code", base.DEC, ECHO_CODES),
    handle = ProtoField.uint32("bier_echo.handle", "Sender's handle", base.HEX),
    sequence = ProtoField.uint32("bier_echo.sequence", "Sequence number"),
    tlv = ProtoField.uint16("bier_echo.tlv", "TLV"),
    bitstring = ProtoField.bytes("bier_echo.bitstring", "BitString"),
    original = ProtoField.string("bier_echo.original", "Original bit"),
    target = ProtoField.string("bier_echo.target", "Target bit"),
    incoming = ProtoField.string("bier_echo.incoming", "Incoming bit"),
    way_back = ProtoField.string("bier_echo.return", "Return bit"),
    matched = ProtoField.string("bier_echo.matched", "Matched bit"),
    bfr_id = ProtoField.uint16("bier_echo.bfr_id", "BFR-id"),
    prefix = ProtoField.string("bier_echo.prefix", "Responder's prefix"),
    router = ProtoField.string("bier_echo.router", "Responder"),
    port = ProtoField.string("bier_echo.port", "Port of arrival"),
    ttl = ProtoField.uint8("bier_echo.ttl", "TTL on arrival"),
    mtu = ProtoField.uint16("bier_echo.mtu", "MTU"),
    branch = ProtoField.string("bier_echo.branch", "Branch's bit"),
    state = ProtoField.uint8("bier_echo.state", "State", base.DEC, BRANCH_STATES),
    neighbor = ProtoField.string("bier_echo.neighbor", "Neighbor"),
}
echo.fields = echoed
echo.experts = { echo_malformed }

-- Shows each TLV from `at` on, with the function for its type if its value has the length that stands beside that.
local function add_echo_tlvs(range, at, item, readers)
    while at < range:len() do
        local length = at + 4 <= range:len() and range:range(at + 2, 2):uint()
        if not length or at + 4 + length > range:len() then
            return item:add_proto_expert_info(echo_malformed, "The message ends inside a TLV")
        end
        local kind = range:range(at, 2):uint()
        local tlv, reader = item:add(echoed.tlv, range:range(at, 4 + length), kind), readers[kind]
        if reader and length >= reader[1] then
            reader[2](range:range(at + 4, length), tlv)
        end
        at = at + 4 + length
    end
end

local function si_bitstring(field)
    return { 5, function(value, item)
        add_bitstring(item, { bitstring = echoed.bitstring, bit = field }, value:range(4), value:range(0, 1):uint(), {})
    end }
end

local BRANCH_TLVS = {
    [64508] = { 5, function(value, item)
        item:add(echoed.branch, value:range(0, 4), value:range(0, 1):uint() .. ":" .. value:range(2, 2):uint())
        item:add(echoed.state, value:range(1, 1))
        item:add(echoed.neighbor, value:range(4), value:range(4):string(ENC_UTF_8))
    end },
}
local ECHO_TLVS = {
    si_bitstring(echoed.original),
    si_bitstring(echoed.target),
    si_bitstring(echoed.incoming),
    { 14, function(value, item)
        item:add(echoed.mtu, value:range(0, 2))
        if value:range(2, 1):uint() <= 2 then
            add_echo_tlvs(value, 14, item, BRANCH_TLVS)
        end
    end },
    { 4, function(value, item) item:add(echoed.bfr_id, value:range(2, 2)) end },
    { 8, function(value, item)
        local prefix = value:len() == 20 and value:range(4):ipv6() or value:range(4, 4):ipv4()
        item:add(echoed.prefix, value, tostring(prefix))
    end },
    [31740] = si_bitstring(echoed.way_back),
    [64509] = { 1, function(value, item)
        local router, port = value:raw():match("^([%g \128-\255]*).?([%g \128-\255]*)")
        item:add(echoed.router, value, router)
        item:add(echoed.port, value, port)
    end },
    [64510] = { 1, function(value, item) item:add(echoed.ttl, value:range(0, 1)) end },
    [64511] = si_bitstring(echoed.matched),
}

local function dissect_echo(tvb, pinfo, tree)
    local item = tree:add(echo, tvb())
    local kind = tvb:len() >= ECHO_BYTES and ECHO_KINDS[tvb(0, 2):uint()]
    if not kind or tvb(4, 4):uint() < ECHO_BYTES or tvb(4, 4):uint() > tvb:len() then
        return item:add_proto_expert_info(echo_malformed, "This is no whole echo request or reply")
    end
    item:add(echoed.kind, tvb(0, 2), kind)
    item:add(echoed.mode, tvb(9, 1))
    item:add(echoed.code, tvb(10, 1))
    item:add(echoed.handle, tvb(12, 4))
    item:add(echoed.sequence, tvb(16, 4))
    pinfo.cols.info:append(string.format("echo %s %d", kind, tvb(16, 4):uint()))
    add_echo_tlvs(tvb(0, tvb(4, 4):uint()), ECHO_BYTES, item, ECHO_TLVS)
end

---------------------------------------------------------------------------------------------------
-- BIER

local ETHERTYPE_BIER, ETHERTYPE_MPLS, UDP_PORT_MPLS = 0xAB37, 0x8847, 6635
local FIXED_BYTES, LABEL_BYTES = 12, 4
local MPLS_FIRST_BYTE = 0x50 -- the nibble 0101, then version 0

local PROTO_NAMES = { "MPLS, downstream label", "MPLS, upstream label", "Ethernet", "IPv4", "OAM", "IPv6" }
local PAYLOADS = { [1] = "mpls", [2] = "mpls", [3] = "eth_withoutfcs", [4] = "ip", [6] = "ipv6" }
local VPP_PAYLOADS = { [4] = "ip", [5] = "ipv6" }
local PROTO_UPSTREAM_LABEL, PROTO_ETHERNET, PROTO_OAM, VPP_PROTO_OAM = 2, 3, 5, 8
local IP_VERSIONS = { [4] = "ip", [6] = "ipv6" }
local NUMBERING_BYTES, ETHERNET_BYTES = 8, 14

-- From 4.4 on Wireshark has a protocol of this name, for MPLS and one BitString only. The fields keep their names.
local is_name_free, bier = pcall(Proto, "bier", "Bit Index Explicit Replication")
if not is_name_free then
    bier = Proto("bier_te", "BIER and BIER-TE")
end
local bier_malformed = malformed_expert("bier.malformed")
local header = {
    label = ProtoField.uint32("bier.label", "Tunnel label", base.DEC, nil, 0xFFFFF000),
    bift_id = ProtoField.uint32("bier.bift_id", "BIFT-id", base.DEC, nil, 0xFFFFF000),
    tc = ProtoField.uint32("bier.tc", "TC", base.DEC, nil, 0x00000E00),
    s = ProtoField.uint32("bier.s", "S", base.DEC, nil, 0x00000100),
    ttl = ProtoField.uint32("bier.ttl", "TTL", base.DEC, nil, 0x000000FF),
    nibble = ProtoField.uint32("bier.nibble", "Nibble", base.DEC, nil, 0xF0000000),
    version = ProtoField.uint32("bier.version", "Version", base.DEC, nil, 0x0F000000),
    bsl = ProtoField.uint32("bier.bsl", "BSL", base.DEC, BSL_NAMES, 0x00F00000),
    entropy = ProtoField.uint32("bier.entropy", "Entropy", base.HEX, nil, 0x000FFFFF),
    oam = ProtoField.uint32("bier.oam", "OAM", base.DEC, nil, 0xC0000000),
    multi = ProtoField.uint32("bier.multi", "Multi-BitString", base.DEC, nil, 0x20000000),
    reserved = ProtoField.uint32("bier.reserved", "Reserved", base.DEC, nil, 0x10000000),
    dscp = ProtoField.uint32("bier.dscp", "DSCP", base.DEC, nil, 0x0FC00000),
    proto = ProtoField.uint32("bier.proto", "Proto", base.DEC, PROTO_NAMES, 0x003F0000),
    bfir_id = ProtoField.uint32("bier.bfir_id", "BFIR-id", base.DEC, nil, 0x0000FFFF),
    sets = ProtoField.uint8("bier.sets", "Sets"),
    si = ProtoField.uint8("bier.si", "SI"),
    bitstring = ProtoField.bytes("bier.bitstring", "BitString"),
    bit = ProtoField.string("bier.bit", "Bit"),
    bfr_id = ProtoField.uint32("bier.bfr_id", "BFR-id"),
    bypass = ProtoField.ether("bier.bypass", "Bypass to port"),
    stream = ProtoField.uint32("bier.stream", "1+1 stream", base.DEC, nil, 0xFFFFE000),
    member = ProtoField.uint32("bier.member", "1+1 member", base.DEC, { [0] = "working", "protecting" }, 0x00001000),
    sequence = ProtoField.uint32("bier.sequence", "1+1 sequence number", base.DEC, nil, 0x0FFFFFFF),
}
local WORDS = {
    { header.bift_id, header.tc, header.s, header.ttl },
    { header.nibble, header.version, header.bsl, header.entropy },
    { header.oam, header.multi, header.reserved, header.dscp, header.proto, header.bfir_id },
}
bier.fields = header
bier.experts = { bier_malformed }
bier.prefs.first_ids = Pref.string("First BIFT-ids", "", "Each table's first-id, to tell a plain header's set")
bier.prefs.plain_ids = Pref.string("First BIFT-ids of plain BIER", "", "Each such table's first-id, to name BFR-ids")
bier.prefs.vpp = Pref.bool("VPP's codes", false, "Read BSL and Proto as VPP writes them")

-- Returns the SI, and whether its table is of plain BIER.
local function set_of(bift_id)
    local nearest, is_plain
    for kind, first_ids in ipairs({ bier.prefs.first_ids, bier.prefs.plain_ids }) do
        for first_id in first_ids:gmatch("%d+") do
            local si = bift_id - tonumber(first_id)
            if si >= 0 and si <= (nearest or 255) then
                nearest, is_plain = si, kind == 2
            end
        end
    end
    return nearest, is_plain
end

-- In plain BIER each bit is an egress router (RFC 8279, section 3).
local function add_plain_set(range, bift_id, item, names)
    local si, is_plain = set_of(bift_id)
    add_bitstring(item, header, range, si, names)
    for _, name in ipairs(is_plain and names or {}) do
        item:add(header.bfr_id, range, si * 8 * range:len() + tonumber(name:match("%d+$")))
    end
end

-- Shows the BitStrings. Returns the length of the whole header, or nil and what is wrong with it.
local function add_sets(tvb, item, names)
    local bytes = bsl_bytes(tvb(5, 1):bitfield(0, 4) + (bier.prefs.vpp and 1 or 0))
    local is_multi = tvb(8, 1):bitfield(2, 1) == 1
    if not bytes then
        return nil, "The BSL is not one of RFC 8296"
    elseif tvb:len() < FIXED_BYTES + (is_multi and 1 or bytes) then
        return nil, "The packet ends inside its header"
    elseif not is_multi then
        add_plain_set(tvb(FIXED_BYTES, bytes), tvb(0, 3):bitfield(0, 20), item, names)
        return FIXED_BYTES + bytes
    end

    local count, at, seen = tvb(FIXED_BYTES, 1), FIXED_BYTES + 1, {}
    item:add(header.sets, count)
    if count:uint() == 0 then
        return nil, "The header holds no set"
    end
    for _ = 1, count:uint() do
        if tvb:len() < at + 1 + bytes then
            return nil, "The packet ends inside its header"
        end
        local si = tvb(at, 1):uint()
        add_bitstring(item:add(header.si, tvb(at, 1)), header, tvb(at + 1, bytes), si, names)
        if seen[si] then
            return nil, "The header holds a set twice"
        end
        at, seen[si] = at + 1 + bytes, true
    end
    return at
end

-- A packet of a 1+1 tree has one label and RFC 8964's control word, and then IP. If this is one, shows
-- those two and returns the name of the IP dissector.
local function add_numbering(payload, item)
    if payload:len() <= NUMBERING_BYTES or payload(2, 1):bitfield(7, 1) == 0 or payload(4, 1):bitfield(0, 4) ~= 0 then
        return nil
    end
    local ip = IP_VERSIONS[payload(NUMBERING_BYTES, 1):bitfield(0, 4)]
    if ip then
        item:add(header.stream, payload(0, 4))
        item:add(header.member, payload(0, 4))
        item:add(header.sequence, payload(4, 4))
    end
    return ip
end

-- A bypass carries the BIER frame that its end would have had over the link that failed.
local function add_bypass(payload, item, pinfo)
    local ethertype = payload:len() >= ETHERNET_BYTES and payload(ETHERNET_BYTES - 2, 2):uint()
    if ethertype == ETHERTYPE_BIER or ethertype == ETHERTYPE_MPLS then
        item:add(header.bypass, payload(0, 6))
        pinfo.cols.info:append("bypass of ")
        pinfo.cols.info:fence()
    end
end

-- Shows what protection has put between the header and the payload. Returns its length, and the name of
-- the payload's dissector.
local function add_protection(proto, payload, item, pinfo)
    if bier.prefs.vpp then
        return 0, VPP_PAYLOADS[proto]
    elseif proto == PROTO_ETHERNET then
        add_bypass(payload, item, pinfo)
    end
    local ip = proto == PROTO_UPSTREAM_LABEL and add_numbering(payload, item)
    return ip and NUMBERING_BYTES or 0, ip or PAYLOADS[proto]
end

-- The BIER header begins at `start`, below any tunnel labels.
local function dissect_bier(packet, start, pinfo, tree)
    pinfo.cols.protocol = "BIER"
    if packet:len() == 0 then
        tree:add(bier):add_proto_expert_info(bier_malformed, "The packet ends inside its header")
        return
    end
    local item, tvb = tree:add(bier, packet()), packet(start):tvb()
    for at = 0, start - 1, LABEL_BYTES do
        item:add(header.label, packet(at, LABEL_BYTES))
    end
    if tvb:len() < FIXED_BYTES then
        item:add_proto_expert_info(bier_malformed, "The packet ends inside its header")
        return
    end
    for index, fields in ipairs(WORDS) do
        for _, field in ipairs(fields) do
            item:add(field, tvb(4 * (index - 1), 4))
        end
    end

    local names = {}
    local length, fault = add_sets(tvb, item, names)
    local text = string.format("BIFT-id %d %s", tvb(0, 3):bitfield(0, 20), summary(names))
    item:append_text(", " .. text)
    pinfo.cols.info = text .. " "
    pinfo.cols.info:fence()
    if not length then
        item:add_proto_expert_info(bier_malformed, fault)
        return
    end
    item:set_len(start + length)
    if tvb:len() > length and tvb(9, 1):bitfield(2, 6) == (bier.prefs.vpp and VPP_PROTO_OAM or PROTO_OAM) then
        dissect_echo(tvb(length):tvb(), pinfo, tree)
    elseif tvb:len() > length then
        local added, payload = add_protection(tvb(9, 1):bitfield(2, 6), tvb(length):tvb(), item, pinfo)
        item:set_len(start + length + added)
        -- The payload's dissector reports its own faults, which Lua would report again as ours.
        pcall(Dissector.call, Dissector.get(payload or "data"), tvb(length + added):tvb(), pinfo, tree)
    end
end

-- Under MPLS, BIER's first word is the last label. Returns where it is, or nil for other payloads.
local function find_bier_label(tvb)
    for at = 0, tvb:len() - FIXED_BYTES, LABEL_BYTES do
        if tvb(at + 2, 1):bitfield(7, 1) == 1 then
            return tvb(at + LABEL_BYTES, 1):uint() == MPLS_FIRST_BYTE and at or nil
        end
    end
end

function bier.dissector(tvb, pinfo, tree)
    dissect_bier(tvb, 0, pinfo, tree)
end

-- Wireshark's MPLS has no hook for the nibble 0101, so this stands before it and passes on the rest.
local bier_mpls = Proto("bier_mpls", "BIER over MPLS")
local mpls = Dissector.get("mpls")

function bier_mpls.dissector(tvb, pinfo, tree)
    local start = find_bier_label(tvb)
    if start then
        dissect_bier(tvb, start, pinfo, tree)
    else
        pcall(Dissector.call, mpls, tvb, pinfo, tree)
    end
end

for _, name in ipairs({ "ethertype", "gre.proto" }) do
    DissectorTable.get(name):add(ETHERTYPE_BIER, bier)
    DissectorTable.get(name):add(ETHERTYPE_MPLS, bier_mpls)
end
DissectorTable.get("udp.port"):add(UDP_PORT_MPLS, bier_mpls)

---------------------------------------------------------------------------------------------------
-- PCEP. Wireshark's own dissector shows all that it knows; this adds what it does not, below it.

local CLASS = { open = 1, rp = 2, ero = 7, rro = 8, error = 13, of = 21, sero = 29, srro = 30, lsp = 32, srp = 33,
    association = 40, flowspec = 43 }
local TLV = { setup_type = 28, setup_capability = 34, protection = 38, flow_filter = 52, ipv4_flow = 257,
    ipv6_flow = 258 }
local LS_TLV = { identity = 1, port = 250, neighbor = 251, link_ids = 258, name = 1026 }
local ACTIONS = { "connected", "decap", "other" }

local pcep = Proto("pcep_bier", "PCEP for BIER-TE")
local pcep_messages = Field.new("pcep")
local pcep_malformed = malformed_expert("pcep_bier.malformed")
local field = {
    setup_type = ProtoField.uint8("pcep_bier.setup_type", "Path setup type BIER-TE"),
    update = ProtoField.uint32("pcep_bier.update", "Can update BIER-TE paths", base.DEC, nil, 1),
    tunnel_id = ProtoField.uint32("pcep_bier.tunnel_id", "Tunnel-ID"),
    prefix = ProtoField.string("pcep_bier.prefix", "BFR-prefix"),
    bfr_id = ProtoField.uint16("pcep_bier.bfr_id", "BFR-id"),
    sub_domain = ProtoField.uint8("pcep_bier.sub_domain", "Sub-domain"),
    bsl = ProtoField.uint8("pcep_bier.bsl", "BSL", base.DEC, BSL_NAMES),
    si = ProtoField.uint8("pcep_bier.si", "SI"),
    bitstring = ProtoField.bytes("pcep_bier.bitstring", "BitString"),
    bit = ProtoField.string("pcep_bier.bit", "Bit"),
    objective = ProtoField.uint16("pcep_bier.objective", "Objective: fewest bit sets"),
    error = ProtoField.string("pcep_bier.error", "Error"),
    flow = ProtoField.string("pcep_bier.flow", "Flow"),
    flow_id = ProtoField.uint32("pcep_bier.flow_id", "FS-ID"),
    remove = ProtoField.uint8("pcep_bier.remove", "Remove", base.DEC, nil, 1),
    protecting = ProtoField.uint32("pcep_bier.protecting", "Is the protecting tree", base.DEC, nil, 1),
    reports = ProtoField.string("pcep_bier.reports", "Can exchange reports of"),
    link_state = ProtoField.string("pcep_bier.link_state", "Link state"),
    ls_id = ProtoField.uint64("pcep_bier.ls_id", "LS-ID"),
    router = ProtoField.string("pcep_bier.router", "Router"),
    name = ProtoField.string("pcep_bier.name", "Name"),
    port = ProtoField.uint32("pcep_bier.port", "Port"),
    port_name = ProtoField.string("pcep_bier.port_name", "Name"),
    edge = ProtoField.uint16("pcep_bier.edge", "Edge", base.DEC, nil, 1),
    up = ProtoField.uint16("pcep_bier.up", "Up", base.DEC, nil, 2),
    snooping = ProtoField.uint16("pcep_bier.snooping", "Snooping", base.DEC, nil, 4),
    has_heard = ProtoField.uint16("pcep_bier.has_heard", "Has heard LLDP", base.DEC, nil, 8),
    mtu = ProtoField.uint16("pcep_bier.mtu", "MTU"),
    mac = ProtoField.ether("pcep_bier.mac", "MAC"),
    neighbor = ProtoField.string("pcep_bier.neighbor", "Neighbor"),
    neighbor_port = ProtoField.string("pcep_bier.neighbor_port", "Neighbor's port"),
    first_id = ProtoField.uint32("pcep_bier.first_id", "First BIFT-id"),
    multi_id = ProtoField.uint32("pcep_bier.multi_id", "Multi-BitString BIFT-id"),
    adjacency = ProtoField.string("pcep_bier.adjacency", "Adjacency"),
    action = ProtoField.uint8("pcep_bier.action", "Action", base.DEC, ACTIONS),
    member = ProtoField.string("pcep_bier.member", "Member"),
    vlan = ProtoField.uint16("pcep_bier.vlan", "VLAN", base.DEC, nil, 0xFFF0),
    term = ProtoField.uint64("pcep_bier.term", "Term"),
}
pcep.fields = field
pcep.experts = { pcep_malformed }

-- IANA has assigned none of these. The names and the defaults are those of bierd's configuration.
local CODE_POINTS = {
    { "path_setup_type", 250 }, { "capability_sub_tlv", 65520 }, { "identifiers_tlv", 65521 },
    { "mbs_objective", 32768 }, { "ero_subobject", 123 }, { "rro_subobject", 123 },
    { "link_state_class", 248 }, { "tables_class", 250 }, { "capability_tlv", 65522 }, { "local_node_tlv", 65523 },
    { "remote_node_tlv", 65524 }, { "link_descriptors_tlv", 65525 }, { "node_attributes_tlv", 65526 },
    { "link_attributes_tlv", 65527 }, { "features_tlv", 65528 }, { "member_class", 249 }, { "term_class", 251 },
}
local ERRORS = {
    { "identifiers_missing", "6/243" }, { "capability_missing", "10/248" }, { "bsl_absent", "10/249" },
    { "bitstring_absent", "10/250" }, { "si_absent", "10/251" }, { "invalid_bsl", "10/252" },
    { "mixed_subobjects", "10/253" },
}
local function dashed(name)
    return (name:gsub("_", "-"))
end
for _, point in ipairs(CODE_POINTS) do
    pcep.prefs[point[1]] = Pref.uint(dashed(point[1]), point[2], "The code point in use")
end
for _, point in ipairs(ERRORS) do
    pcep.prefs[point[1]] = Pref.string(dashed(point[1]), point[2], "The Error-Type/Error-value in use")
end
pcep.prefs.widened = Pref.bool("layout is widened", false, "The other layouts are told apart by their bytes")

local function padded(length)
    return length + -length % 4
end

-- Iterates over the type and value of each whole TLV from `at` on. Empty ones are left out.
local function tlvs(range, at)
    return function()
        while at + 4 <= range:len() do
            local kind, length, start = range:range(at, 2):uint(), range:range(at + 2, 2):uint(), at + 4
            at = start + padded(length)
            if length > 0 and start + length <= range:len() then
                return kind, range:range(start, length)
            end
        end
    end
end

local function address(range)
    return tostring(range:len() == 4 and range:ipv4() or range:ipv6())
end

-- Each of these shows one class of object. `show` adds an item to the message's subtree.
local objects = {}

objects[CLASS.open] = function(body, show)
    for kind, value in tlvs(body, 4) do
        if kind == TLV.setup_capability and value:len() >= 4 then
            for sub_kind, flags in tlvs(value, 4 + padded(value:range(3, 1):uint())) do
                if sub_kind == pcep.prefs.capability_sub_tlv and flags:len() == 4 then
                    show(field.update, flags)
                end
            end
        elseif kind == pcep.prefs.capability_tlv then
            show(field.reports, value, "links")
        elseif kind == pcep.prefs.features_tlv and value:len() == 4 and value:bitfield(31, 1) == 1 then
            show(field.reports, value, "tables")
        end
    end
end

objects[CLASS.srp] = function(body, show)
    for kind, value in tlvs(body, 8) do
        if kind == TLV.setup_type and value:len() == 4 and value:range(3, 1):uint() == pcep.prefs.path_setup_type then
            show(field.setup_type, value:range(3, 1))
        end
    end
end
objects[CLASS.rp] = objects[CLASS.srp]

objects[CLASS.lsp] = function(body, show)
    for kind, value in tlvs(body, 4) do
        if kind == pcep.prefs.identifiers_tlv then
            local item, size = show(value, "BIER-TE identifiers"), padded(value:len()) - 8
            if (size == 4 or size == 16) and value:len() >= size + 7 then
                item:add(field.tunnel_id, value:range(0, 4))
                item:add(field.prefix, value:range(4, size), address(value:range(4, size)))
                item:add(field.bfr_id, value:range(4 + size, 2))
                item:add(field.sub_domain, value:range(6 + size, 1))
            else
                item:add_proto_expert_info(pcep_malformed, "The length fits neither IPv4 nor IPv6")
            end
        end
    end
end

local function add_subobject(item, subobject)
    local length = subobject:len()
    local is_in_words = length > 4 and subobject:range(2, 1):uint() == 0
    local at = is_in_words and 4 or 2
    local bitstring_at = (is_in_words or pcep.prefs.widened) and 8 or 6
    local bytes = length > bitstring_at and bsl_bytes(subobject:range(at, 1):uint())
    if not bytes or length < bitstring_at + bytes then
        item:add_proto_expert_info(pcep_malformed, "The subobject holds no BitString of its BSL")
        return
    end
    local si, names = subobject:range(at + 2, 1), {}
    item:add(field.bsl, subobject:range(at, 1))
    item:add(field.sub_domain, subobject:range(at + 1, 1))
    item:add(field.si, si)
    add_bitstring(item, field, subobject:range(bitstring_at, bytes), si:uint(), names)
    item:append_text(" " .. summary(names))
end

-- An explicit route's subobjects keep their first bit for L.
local function route(title, preference, type_bits)
    return function(body, show)
        local at = 0
        while at + 2 <= body:len() do
            local length = body:range(at + 1, 1):uint()
            if length < 2 or at + length > body:len() then
                return
            elseif body:range(at, 1):bitfield(8 - type_bits, type_bits) == pcep.prefs[preference] then
                add_subobject(show(body:range(at, length), title), body:range(at, length))
            end
            at = at + length
        end
    end
end
objects[CLASS.ero] = route("Explicit route", "ero_subobject", 7)
objects[CLASS.sero] = objects[CLASS.ero]
objects[CLASS.rro] = route("Recorded route", "rro_subobject", 8)
objects[CLASS.srro] = objects[CLASS.rro]

objects[CLASS.of] = function(body, show)
    if body:range(0, 2):uint() == pcep.prefs.mbs_objective then
        show(field.objective, body:range(0, 2))
    end
end

objects[CLASS.error] = function(body, show)
    local code = body:range(2, 1):uint() .. "/" .. body:range(3, 1):uint()
    for _, point in ipairs(ERRORS) do
        if pcep.prefs[point[1]] == code then
            show(field.error, body:range(2, 2), dashed(point[1]))
        end
    end
end

-- The source (0) or the group (1) of a multicast flow, RFC 9168 section 7.
local function flow_address(flow, index, size)
    if flow:range(1, 1):bitfield(6 + index, 1) == 1 then
        return "*"
    end
    local mask = flow:range(2 + index, 1):uint()
    return address(flow:range(4 + index * size, size)) .. (mask == size * 8 and "" or "/" .. mask)
end

objects[CLASS.flowspec] = function(body, show)
    local item = show(body, "Flow specification")
    if body:len() < 8 then
        item:add_proto_expert_info(pcep_malformed, "The object is cut short")
        return
    end
    item:add(field.flow_id, body:range(0, 4))
    item:add(field.remove, body:range(7, 1))
    for kind, filter in tlvs(body, 8) do
        for component, flow in tlvs(filter, kind == TLV.flow_filter and 0 or filter:len()) do
            local size = component == TLV.ipv4_flow and 4 or component == TLV.ipv6_flow and 16
            if size and flow:len() == 4 + 2 * size then
                local text = "(" .. flow_address(flow, 0, size) .. "," .. flow_address(flow, 1, size) .. ")"
                item:add(field.flow, flow, text)
                item:append_text(" " .. text)
            end
        end
    end
end

objects[CLASS.association] = function(body, show, object_type)
    for kind, flags in tlvs(body, object_type == 2 and 24 or 12) do
        if kind == TLV.protection and flags:len() == 4 then
            show(field.protecting, flags)
        end
    end
end

local function add_text(item, text_field, value, at)
    if value:len() > at then
        item:add(text_field, value:range(at), value:range(at):string(ENC_UTF_8))
    end
end

local function add_port(item, value)
    local port = item:add(field.port, value:range(0, 2))
    for _, flag in ipairs({ field.edge, field.up, field.snooping, field.has_heard }) do
        port:add(flag, value:range(2, 2))
    end
    port:add(field.mtu, value:range(4, 2))
    port:add(field.mac, value:range(6, 6))
    add_text(port, field.port_name, value, 18)
end

-- One sub-TLV of the TLV of type `outer` in an LS object.
local function add_attribute(item, outer, kind, value)
    local prefs = pcep.prefs
    if outer == prefs.local_node_tlv and kind == LS_TLV.identity then
        add_text(item, field.router, value, 0)
    elseif outer == prefs.remote_node_tlv and kind == LS_TLV.identity then
        add_text(item, field.neighbor, value, 0)
    elseif outer == prefs.link_descriptors_tlv and kind == LS_TLV.link_ids and value:len() >= 4 then
        item:add(field.port, value:range(0, 4))
    elseif outer == prefs.node_attributes_tlv and kind == LS_TLV.name then
        add_text(item, field.name, value, 0)
    elseif outer == prefs.node_attributes_tlv and kind == LS_TLV.port and value:len() >= 18 then
        add_port(item, value)
    elseif outer == prefs.link_attributes_tlv and kind == LS_TLV.neighbor and value:len() >= 6 then
        item:add(field.mac, value:range(0, 6))
        add_text(item, field.neighbor_port, value, 6)
    end
end

local function show_link_state(body, show, object_type)
    if body:len() < 12 then
        show(body, "Link state"):add_proto_expert_info(pcep_malformed, "The object is cut short")
        return
    end
    local id, is_removed = body:range(4, 8), body:range(3, 1):bitfield(6, 1) == 1
    local what = id:uint64():tonumber() == 0 and "end of sync" or is_removed and "withdrawn"
    local item = show(field.link_state, body, what or ({ "node", "link" })[object_type] or "other")
    item:add(field.ls_id, id)
    for outer, attributes in tlvs(body, 12) do
        for kind, value in tlvs(attributes, 0) do
            add_attribute(item, outer, kind, value)
        end
    end
end

-- A router, then each of its tables followed by that table's adjacencies.
local function show_tables(body, show, object_type)
    if object_type == 1 and (body:len() == 8 or body:len() == 20) then
        show(field.prefix, body:range(4), address(body:range(4))):add(field.bfr_id, body:range(0, 2))
    elseif object_type == 2 and body:len() >= 12 then
        local item = show(body, "Table")
        item:add(field.sub_domain, body:range(0, 1))
        item:add(field.bsl, body:range(1, 1))
        item:add(field.first_id, body:range(4, 4))
        item:add(field.multi_id, body:range(8, 4))
    elseif object_type == 3 and body:len() >= 12 then
        local item = show(field.adjacency, body, body:range(0, 1):uint() .. ":" .. body:range(2, 2):uint())
        item:add(field.action, body:range(1, 1))
        item:add(field.port, body:range(4, 2))
        item:add(field.mac, body:range(6, 6))
    elseif object_type >= 1 and object_type <= 3 then
        show(body, "Tables"):add_proto_expert_info(pcep_malformed, "The length does not fit the object's type")
    end
end

local function show_member(body, show, object_type)
    local size = ({ 4, 16, 4 })[object_type]
    if not size or body:len() < 4 + 2 * size then
        show(body, "Member"):add_proto_expert_info(pcep_malformed, "The length does not fit the object's type")
        return
    elseif body:range(0, 4):uint() == 0 then
        show(field.member, body, "end of sync")
        return
    end
    local flags = body:range(1, 1)
    local kind = object_type == 3 and "router" or flags:bitfield(5, 1) == 1 and "sender" or "listener"
    local state = flags:bitfield(6, 1) == 1 and " gone" or flags:bitfield(4, 1) == 1 and " idle" or ""
    local item = show(field.member, body, kind .. state)
    item:add(field.port, body:range(2, 2))
    item:add(field.vlan, body:range(0, 2))
    if object_type == 3 then
        item:add(field.mac, body:range(4, 6))
        return
    end
    local source = address(body:range(4 + size, size))
    source = (source == "0.0.0.0" or source == "::") and "*" or source
    item:add(field.flow, body:range(4, 2 * size), "(" .. source .. "," .. address(body:range(4, size)) .. ")")
end

local function show_term(body, show)
    if body:len() >= 8 then
        show(field.term, body:range(0, 8))
    end
end

local function shower_of(class)
    return class == pcep.prefs.link_state_class and show_link_state
        or class == pcep.prefs.member_class and show_member
        or class == pcep.prefs.term_class and show_term
        or class == pcep.prefs.tables_class and show_tables
        or objects[class]
end

local function dissect_message(message, tree)
    local subtree
    local function show(...)
        subtree = subtree or tree:add(pcep, message)
        return subtree:add(...)
    end
    local at = 4
    while at + 4 <= message:len() do
        local show_object, length = shower_of(message:range(at, 1):uint()), message:range(at + 2, 2):uint()
        if length < 4 or length % 4 ~= 0 or at + length > message:len() then
            return
        elseif show_object and length > 4 then
            show_object(message:range(at + 4, length - 4), show, message:range(at + 1, 1):bitfield(0, 4))
        end
        at = at + length
    end
end

function pcep.dissector(_, _, tree)
    for _, message in ipairs({ pcep_messages() }) do
        dissect_message(message.range, tree)
    end
end

register_postdissector(pcep)
