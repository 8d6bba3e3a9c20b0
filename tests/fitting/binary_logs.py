"""Writers of Neware's and MATLAB 7.3's files, and the invented test that they hold.

Neware's layouts are those that fastnda and NewareNDA read. MATLAB's follows files that it saved.
"""

import datetime
import struct
import zipfile

import h5py
import numpy as np

# A rest, a charge, a rest and a discharge of a 2 Ah cell, each of 600 s and logged every 10 s.
ROWS_PER_STEP = 61
STEP = np.repeat([1, 2, 3, 4], ROWS_PER_STEP)
STEP_S = np.tile(np.arange(ROWS_PER_STEP) * 10.0, 4)
TIME_S = 600 * (STEP - 1) + STEP_S
CURRENT_A = np.array([0, 3.0, 0, -1.5])[STEP - 1]
STEP_AH = CURRENT_A * STEP_S / 3600
CHARGE_AH = np.array([0, 0, 0.5, 0.5])[STEP - 1] + STEP_AH
VOLTAGE_V = (3.3 + 0.8 * (0.2 + CHARGE_AH / 2) + 0.05 * CURRENT_A).round(4)
DEGC = (25 + 8 * CHARGE_AH).round(1)
START = datetime.datetime(2024, 5, 1, 12, tzinfo=datetime.UTC)

_STEP_TYPE = np.array([4, 1, 4, 2])[STEP - 1]
_CHARGED_AH = STEP_AH.clip(0)
_DISCHARGED_AH = (-STEP_AH).clip(0)


def nda_29(step=STEP, clock_s=TIME_S, range_ma=6000, counts_per_ma=10, leave_out=()):
    """Return a file of BTS 7, with a cool sensor and the cell's as auxiliary channels."""
    content = bytearray(b"NEWARE20240501\x1d".ljust(1024, b"\0"))
    auxiliaries = bytearray()
    for row in range(len(TIME_S)):
        if row in leave_out:
            continue
        record = bytearray(86)
        numbers = (row + 1, 0, step[row], _STEP_TYPE[row], step[row])
        struct.pack_into("<BxIIHBB", record, 0, 0x55, *numbers)
        readings = (1e3 * STEP_S[row], 1e4 * VOLTAGE_V[row], 1e3 * counts_per_ma * CURRENT_A[row])
        struct.pack_into("<Qii", record, 14, *map(round, readings))
        counters = 3.6e6 * counts_per_ma * np.array([_CHARGED_AH[row], _DISCHARGED_AH[row]])
        struct.pack_into("<qq", record, 38, *map(round, counters))
        moment = START + datetime.timedelta(seconds=clock_s[row])
        struct.pack_into("<HBBBBBxi", record, 70, *moment.timetuple()[:6], range_ma)
        content += record
        for channel, degc in enumerate((24, DEGC[row]), 1):
            auxiliary = bytearray(86)
            struct.pack_into("<BBI", auxiliary, 0, 0x65, channel, row + 1)
            struct.pack_into("<h", auxiliary, 34, round(10 * degc))
            auxiliaries += auxiliary
    return bytes(content + auxiliaries)


def nda_130(record_version=19):
    """Return a file of BTS 9.1, which has the whole test's time."""
    header = bytearray(b"NEWARE20240501\x82".ljust(1024, b"\0"))
    struct.pack_into("<H", header, 16, record_version)
    struct.pack_into("<QQ", header, 82, 1024, 56 * len(TIME_S))
    records = []
    for row, time_s in enumerate(TIME_S.astype(int)):
        numbers = (0x0755, STEP[row], _STEP_TYPE[row], row + 1, time_s, 0)
        readings = (1e3 * CURRENT_A[row], VOLTAGE_V[row], 3.6e6 * STEP_AH[row], 0)
        tail = (0, int(START.timestamp()) + time_s, 0, DEGC[row])
        records.append(struct.pack("<HBB4xIIIffffI4xIIf", *numbers, *readings, *tail))
    return bytes(header) + b"".join(records)


def _ndc(version, kind, records):
    """Return records in pages of 4096 bytes, each with a bit for every record that it holds."""
    pages = [bytes([kind, 0, version]).ljust(4096, b"\0")]
    per_page = (4096 - 133) // len(records[0])
    for first in range(0, len(records), per_page):
        held = records[first : first + per_page]
        bits = (2 ** len(held) - 1).to_bytes(128, "little")
        pages.append((bytes(4) + bits + b"".join(held)).ljust(4096, b"\0"))
    return b"".join(pages)


def save_ndax(path, version=14, lists_auxiliary=True):
    """Save an ndax file of version 11 or 14. Only a few of its rows have a time and a counter."""
    per_v, per_a, per_ah = (1, 1, 1) if version == 14 else (1e4, 1e3, 3.6e6)
    readings = zip(per_v * VOLTAGE_V, per_a * CURRENT_A, strict=True)
    main = [struct.pack("<ff", *pair) for pair in readings]
    run_info = []
    for row in np.flatnonzero(np.isin(STEP_S, [0, 10, 600])):
        counters = (per_ah * _CHARGED_AH[row], per_ah * _DISCHARGED_AH[row], 0, 0)
        clock = (10_000, int(START.timestamp() + TIME_S[row]), STEP[row], row + 1, 0)
        record = struct.pack("<Ixffff8xiIIIH", int(1e3 * STEP_S[row]), *counters, *clock)
        run_info.append(record + bytes(8 if version == 14 else 0))
    types = enumerate(_STEP_TYPE[::ROWS_PER_STEP], 1)
    steps = [struct.pack("<II16xB12x", 0, *each) for each in types]
    if version == 14:
        auxiliary = [struct.pack("<f", degc) for degc in DEGC]
    else:
        auxiliary = [struct.pack("<Bfh", 0x65, 0, round(10 * degc)) for degc in DEGC]
    channel = '<Aux1 AuxID="1" ChlType="103"/>' if lists_auxiliary else ""
    test_info = f"<root><config><TestInfo>{channel}</TestInfo></config></root>"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.ndc", _ndc(version, 1, main))
        archive.writestr("data_runInfo.ndc", _ndc(version, 18, run_info))
        archive.writestr("data_step.ndc", _ndc(version, 7, steps))
        archive.writestr("data_AUX_1_1_1.ndc", _ndc(version, 5, auxiliary))
        archive.writestr("TestInfo.xml", test_info)
    return path


def save_matlab_73(path, variables, change=None):
    """Save what `scipy.io.savemat` would, in format 7.3. `change` may then alter the open file."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        for name, value in variables.items():
            _write(file, name, value)
        if change:
            change(file)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(124) + b"\0\2IM")
    return path


def _write(group, name, value):
    if isinstance(value, str):
        return with_class(
            group.create_dataset(name, data=[[ord(x)] for x in value], dtype="u2"), "char"
        )
    if isinstance(value, dict):
        node = _struct(group, name, list(value))
        for key, field in value.items():
            _write(node, key, field)
        return node
    array = np.atleast_2d(value)
    if array.dtype.names:
        node = _struct(group, name, array.dtype.names)
        for key in array.dtype.names:
            _references(node, key, array[key])
        return node
    if array.dtype == object:
        return with_class(_references(group, name, array), "cell")
    if not array.size:
        node = group.create_dataset(name, data=array.shape, dtype="u8")
        node.attrs["MATLAB_empty"] = np.uint8(1)
        return with_class(node, "double")
    node = group.create_dataset(name, data=array.T, compression="gzip")
    return with_class(node, array.dtype.name if array.dtype.kind in "iu" else "double")


def _struct(group, name, keys):
    node = with_class(group.create_group(name), "struct")
    fields = np.empty(len(keys), h5py.vlen_dtype(np.dtype("S1")))
    for place, key in enumerate(keys):
        fields[place] = np.array(list(key), "S1")
    node.attrs["MATLAB_fields"] = fields
    return node


def _references(group, name, values):
    store = group.file["#refs#"]
    references = np.empty(values.shape, h5py.ref_dtype)
    for place, value in np.ndenumerate(values):
        references[place] = _write(store, str(len(store)), value).ref
    return group.create_dataset(name, data=references.T)


def with_class(node, kind):
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node
