"""Ways to damage bytes and JSON."""

import copy
import json
import math
import struct
import sys
import zlib

FLOATS = [0.0, -0.0, 0.5, 1.0, 2.0, -1.0, 5e-324, 1e-300, 2.0**53, 2.0**63, 1e300]
FLOATS += [sys.float_info.max, -sys.float_info.max, math.inf, -math.inf, math.nan]
INTEGERS = [-1, 0, 1, 2, 9, 127, 128, 255, 100_000]
INTEGERS += [2**15, 2**31 - 1, 2**31, 2**53, 2**63 - 1, 2**63]
JSON_VALUES = [*FLOATS, *INTEGERS, 10**400, None, True, "", "k0", "1", "inf", [], [[]], {}]


def mutate_bytes(rng, data, other):
    # Half of the changes go to the header, where the counts are.
    at = rng.randint(0, min(len(data), 80) if rng.random() < 0.5 else len(data))
    order, size = rng.choice("<>"), rng.choice([1, 2, 4, 8, 16])
    choice = rng.randrange(8)
    if choice == 0:
        return data[:at]
    if choice == 1:
        return data[:at] + data[at + size :]
    if choice == 2:
        return data[:at] + rng.randbytes(size) + data[at:]
    if choice == 3:
        source = rng.choice([data, other])
        start = rng.randint(0, len(source))
        patch = source[start : start + size]
    elif choice == 4:
        patch = struct.pack(order + "d", rng.choice(FLOATS))
    elif choice == 5:
        patch = (rng.choice(INTEGERS) % 256**size).to_bytes(size, rng.choice(["little", "big"]))
    elif choice == 6:
        patch = rng.choice("0123456789e-.").encode()
    else:
        patch = bytes(byte ^ 1 << rng.randrange(8) for byte in data[at : at + 1])
    return data[:at] + patch + data[at + len(patch) :]


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def mutate_digest(rng, data):
    """Change one field of our own format and keep the rest aligned, so that it may still load."""
    at, choice = rng.randrange(7, len(data) - 4), rng.randrange(5)
    if choice == 0:  # the version, a flag or the scale
        at = rng.randrange(4, 7)
        byte = data[at] ^ 1 << rng.randrange(8) if at == 5 else rng.randrange(4 if at == 4 else 7)
    elif choice == 1:  # a row's kind, flags or small number
        byte = data[at] ^ rng.choice([1, 2, 3, 4, 8, rng.randrange(16) << 4])
    elif choice == 2:
        byte = (data[at] + rng.choice([-2, -1, 1, 2])) % 256
    else:  # a varint, for one of any length
        stop = next((i for i in range(at, len(data) - 4) if data[i] < 128), at) + 1
        power = 1 << rng.randrange(65)
        number = rng.choice([rng.choice(INTEGERS), power, power - 1, rng.randrange(power)])
        return data[:at] + varint(number % 2**64) + data[stop:]
    return data[:at] + bytes([byte]) + data[at + 1 :]


def mutate_tree(rng, node):
    if isinstance(node, (dict, list)) and node and rng.random() < 0.97:
        key = rng.choice(list(node)) if isinstance(node, dict) else rng.randrange(len(node))
        if rng.random() < 0.1:
            del node[key]
        else:
            node[key] = mutate_tree(rng, node[key])
        return node
    if isinstance(node, float) and rng.random() < 0.5:
        return rng.choice([node / 2, node * 2, node + 1, -node, math.nextafter(node, math.inf)])
    return copy.deepcopy(rng.choice(JSON_VALUES))


def is_json(data):
    try:
        return isinstance(json.loads(data), (dict, list))
    except ValueError:
        return False


def sealed(body):
    """Add a true checksum, without which damage would never reach our own parsers."""
    return body + struct.pack("<I", zlib.crc32(body))


HDR_COOKIE = b"\x1c\x84\x93\x14"


def hdr_compressed(inner):
    stream = zlib.compress(inner)
    return HDR_COOKIE + struct.pack(">i", len(stream)) + stream


def mutate_hdr(rng, data, other):
    """Damage an HdrHistogram inside its zlib stream, whose checksum would refuse nearly all."""
    prefix, _, rest = data.partition(HDR_COOKIE)
    if not rest or rng.random() < 0.2:
        return mutate(rng, data, other)
    inner = mutate(rng, zlib.decompress(rest[4:]), other)
    if len(inner) >= 40 and rng.random() < 0.8:
        inner = inner[:4] + struct.pack(">i", len(inner) - 40) + inner[8:]
    return prefix + hdr_compressed(inner)


def mutate(rng, data, other):
    changes = rng.choice([1, 1, 1, 2, 3, 8])
    if is_json(data) and rng.random() < 0.8:
        tree = json.loads(data)
        for _ in range(changes):
            tree = mutate_tree(rng, tree)
        return json.dumps(tree).encode()
    for _ in range(changes):
        by_field = data.startswith(b"CYTD") and len(data) > 11 and rng.random() < 0.5
        data = mutate_digest(rng, data) if by_field else mutate_bytes(rng, data, other)
    return sealed(data[:-4]) if data.startswith(b"CYT") and rng.random() < 0.95 else data


def mutate_collection(rng, data, other):
    """Mostly damage one field: after five bytes, each is a length and a digest or JSON."""
    if rng.random() < 0.25:
        return mutate(rng, data, other)
    fields, rest = [], data[5:-4]
    while rest:
        end = 4 + int.from_bytes(rest[:4], "little")
        fields.append(rest[4:end])
        rest = rest[end:]
    at = rng.randrange(len(fields))
    if rng.random() < 0.2:
        fields[at : at + 1] = rng.choice([[], [b""], [fields[at]] * 2, [rng.choice(fields)]])
    else:
        fields[at] = mutate(rng, fields[at], other)
    return sealed(data[:5] + b"".join(struct.pack("<I", len(field)) + field for field in fields))
