"""Write small files in vendors' formats, from channels by samples in microvolts."""

import struct
from datetime import UTC, datetime

import numpy as np
import pytest
import scipy.io

SFREQ = 250


def names(data, prefix="E"):
    return [f"{prefix}{k + 1}" for k in range(len(data))]


def packed(size, *fields):
    """Return zeros with (offset, layout, *values) written into them."""
    block = bytearray(size)
    for offset, layout, *values in fields:
        struct.pack_into(layout, block, offset, *values)
    return bytes(block)


def brainvision(folder, data, stem="a", settings="", markers=""):
    pytest.importorskip("pybv").write_brainvision(
        data=data * 1e-6,
        sfreq=SFREQ,
        ch_names=names(data),
        fname_base=stem,
        folder_out=folder,
    )
    header = folder / f"{stem}.vhdr"
    text = header.read_text(encoding="utf-8")
    text = text.replace("[Common Infos]\n", f"[Common Infos]\n{settings}")
    header.write_text(text, encoding="utf-8")
    with header.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
        file.write(markers)
    return header


def edf(folder, signals, suffix=".edf", note=b"", clock=None):
    """Write signals of (label, unit, filters, seconds by samples).

    ``clock`` gives the records' times, and makes the file a discontinuous one.
    """
    width, n_records = 3 if suffix == ".bdf" else 2, len(signals[0][3])
    marks = f"{suffix[1:].upper()} Annotations"
    rows = [(*signal[:3], signal[3].shape[1]) for signal in signals]
    labels, units, filters, rates = zip(*rows, (marks, "", "", 30), strict=True)
    n = len(labels)
    fields = [
        (8, ["\xffBIOSEMI" if width == 3 else 0]),
        (80, ["X", "X"]),
        (8, ["02.01.20", "10.00.00", 256 * (n + 1)]),
        (44, [f"{marks[:3]}+{'D' if clock else 'C'}"]),
        (8, [n_records, 1]),
        (4, [n]),
        (16, labels),
        (80, [""] * n),
        (8, [*units, *np.repeat([-300, 300, -30000, 30000], n)]),
        (80, filters),
        (8, rates),
        (32, [""] * n),
    ]
    text = "".join(str(x).ljust(size) for size, values in fields for x in values)
    body = b""
    for k in range(n_records):
        samples = np.round(100 * np.hstack([signal[3][k] for signal in signals]))
        body += samples.astype("<i4").view("u1").reshape(-1, 4)[:, :width].tobytes()
        time = clock[k] if clock else k
        stamp = b"+%g\x14\x14\0+%g\x14%s\x14\0" % (time, time, note or b"tone")
        body += stamp.ljust(30 * width, b"\0")
    (folder / f"a{suffix}").write_bytes(text.encode("latin-1") + body)
    return folder / f"a{suffix}"


def nedf(folder, data):
    """Write records of five samples, each with a trigger, after an accelerometer."""
    pytest.importorskip("defusedxml")
    settings = {
        "TotalNumberOfChannels": len(data),
        "EEGSamplingRate": SFREQ,
        "NumberOfRecordsOfEEG": data.shape[1],
        "EEGMontage": "".join(f"<C>{name}</C>" for name in names(data)),
    }
    inner = "".join(f"<{tag}>{value}</{tag}>" for tag, value in settings.items())
    header = (
        "<nedf><NEDFversion>1.4</NEDFversion><NumberOfChannelsOfAccelerometer>3"
        f"</NumberOfChannelsOfAccelerometer><EEGSettings>{inner}</EEGSettings></nedf>"
    )
    steps = np.round(data.T * 1e-6 * 6 * 8388607 / 2.4).astype(int).tolist()
    body = b"".join(
        bytes(0 if k % 5 else 6)
        + b"".join(step.to_bytes(3, signed=True) for step in sample)
        + bytes(4)
        for k, sample in enumerate(steps)
    )
    (folder / "a.nedf").write_bytes(header.encode().ljust(10240, b"\0") + body)
    return folder / "a.nedf"


def persyst(folder, data, data_name="a.dat"):
    """Its birth date makes MNE's reader print."""
    (folder / data_name).write_bytes(np.round(100 * data.T).astype("<i4").tobytes())
    channels = "".join(f"{name}={k + 1}\n" for k, name in enumerate(names(data)))
    (folder / "a.lay").write_text(
        f"[FileInfo]\nFile={data_name}\nFileType=Interleaved\nSamplingRate={SFREQ}\n"
        f"HeaderLength=0\nCalibration=0.01\nWaveformCount={len(data)}\nDataType=7\n"
        "[Patient]\nSex=m\nHand=r\nBirthDate=31/31/31\nTestDate=01/02/2020\n"
        f"TestTime=10:00:00\n[ChannelMap]\n{channels}"
    )
    return folder / "a.lay"


def neuroscan(folder, data, n_samples=None, dtype="<i4"):
    samples = np.round(100 * data.T).astype(dtype).tobytes()
    end = 900 + 75 * len(data) + len(samples)
    header = packed(
        900,
        (0, "11s", b"Version 3.0"),
        (225, "10s8s", b"01/02/20", b"10:00:00"),
        (370, "<H4xH", len(data), SFREQ),
        (864, "<i", data.shape[1] if n_samples is None else n_samples),
        (886, "<i", end),
    )
    channels = b"".join(
        packed(
            75,
            (0, "10s", name.encode()),
            (19, "<ff", np.cos(k) * (k + 9), np.sin(k) * (k + 9)),
            (59, "<f8xf", 204.8, 0.01),
        )
        for k, name in enumerate(names(data))
    )
    events = struct.pack("<Bll", 1, 0, 0)
    (folder / "a.cnt").write_bytes(header + channels + samples + events)
    return folder / "a.cnt"


def ant(folder, data, rf64=0):
    pyeep, path = pytest.importorskip("antio.libeep").pyeep, folder / "a.cnt"
    channels = pyeep.create_channel_info()
    for name in names(data):
        pyeep.add_channel(channels, name, "ref", "uV")
    handle = pyeep.write_cnt(str(path), SFREQ, channels, rf64)
    pyeep.add_samples(handle, data.T.ravel().tolist(), len(data))
    pyeep.close(handle)
    # antio writes no details of the recording, and its reader crashes without them.
    size = struct.Struct("<Q" if rf64 else "<I")
    text = b"[StartDate]\n43832.0\n[StartFraction]\n0.0\n".ljust(64, b"\n")
    old = path.read_bytes()
    body = old[4 + size.size :] + b"info" + size.pack(len(text)) + text
    path.write_bytes(old[:4] + size.pack(len(body)) + body)
    return path


def nicolet(folder, data):
    (folder / "a.data").write_bytes(np.round(100 * data.T).astype("<i2").tobytes())
    (folder / "a.head").write_text(
        f"start_ts=2020-01-02 10:00:00.000\nnum_samples={data.shape[1]}\n"
        f"sample_freq={SFREQ}\nconversion_factor=0.01\nnum_channels={len(data)}\n"
        f"elec_names=[{','.join(names(data))}]\n"
    )
    return folder / "a.data"


def egi_binary(folder, data):
    date, sizes = (2020, 1, 2, 10, 0, 0, 0), (SFREQ, len(data), 1, 0, 0, data.shape[1])
    header = struct.pack(">i6hi5hih", 4, *date, *sizes, 0)
    (folder / "a.raw").write_bytes(header + data.T.astype(">f4").tobytes())
    return folder / "a.raw"


def bci2000(folder, data):
    rest = f"\r\n[ Parameter Definition ]\r\nSource int SamplingRate= {SFREQ}\r\n\r\n"
    first = (
        "BCI2000V= 1.1 HeaderLen= {:5} SourceCh= {} StatevectorLen= 1 "
        "DataFormat= float32"
    )
    size = len(first.format(0, len(data)) + rest)
    samples = b"".join(row.astype("<f4").tobytes() + b"\0" for row in data.T)
    header = first.format(size, len(data)) + rest
    (folder / "a.dat").write_bytes(header.encode() + samples)
    return folder / "a.dat"


def besa(folder, data, n_before):
    header = (
        f"Npts= {data.shape[1]} TSB= {-4 * n_before} DI= 4 SB= 1 SC= 1 "
        f"Nchan= {len(data)} SegmentName= tone\n{' '.join(names(data))}"
    )
    np.savetxt(folder / "a.avr", data, header=header, comments="")
    return folder / "a.avr"


def eeglab(folder, data):
    (folder / "a.fdt").write_bytes(data.T.astype("<f4").tobytes())
    dataset = {
        "data": "a.fdt",
        "nbchan": len(data),
        "pnts": data.shape[1],
        "trials": 1,
        "srate": SFREQ,
        "chanlocs": [{"labels": name} for name in names(data)],
        "event": [],
    }
    scipy.io.savemat(folder / "a.set", dataset, appendmat=False)
    return folder / "a.set"


def mff(folder, blocks, conditions=(), n_before=0, **fields):
    """Write 33 channels. ``fields`` hold a value for each block."""
    mffpy = pytest.importorskip("mffpy")
    writer = mffpy.Writer(str(folder / "a.mff"))
    writer.addxml("fileInfo", recordTime=datetime(2020, 1, 2, tzinfo=UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    signal = mffpy.bin_writer.BinWriter(sampling_rate=SFREQ)
    for k, block in enumerate(blocks):
        signal.add_block(block.astype("f4"), offset_us=0 if k else None)
    writer.addbin(signal)
    categories = {}
    for k, condition in enumerate(conditions):
        epoch = signal.epochs[k]
        zero = epoch.beginTime + n_before * 10**6 // SFREQ
        times = {"beginTime": epoch.beginTime, "endTime": epoch.endTime}
        entry = times | {"evtBegin": zero, "evtEnd": zero, "channelStatus": None}
        entry |= {name: values[k] for name, values in fields.items()}
        categories.setdefault(condition, []).append(entry)
    if categories:
        writer.addxml("categories", categories=categories)
    writer.write()
    return folder / "a.mff"


def fieldtrip_struct(labels, with_electrodes=True, **fields):
    """Return a structure, with the lists among ``fields`` as cell arrays."""
    pytest.importorskip("pymatreader")

    def cell(items):
        array = np.empty(len(items), object)
        array[:] = list(items)
        return array

    struct = {"label": cell(labels)}
    struct |= {k: cell(v) if isinstance(v, list) else v for k, v in fields.items()}
    if with_electrodes:
        places = np.random.default_rng(0).normal(0, 50, (len(labels), 3))
        struct["elec"] = {"label": cell(labels), "chanpos": places, "unit": "mm"}
    return struct


def bti(folder, data, name="c,rfDC", n_trials=1):
    """Write magnetometers; a microvolt becomes a femtotesla."""
    folder.mkdir(exist_ok=True, parents=True)
    # The last row of a 4D/BTi transform holds the scale of each axis.
    n, identity = len(data), np.vstack([np.eye(3, 4), np.ones(4)])
    identity = identity.astype(">f8").tobytes()
    config = packed(112, (58, ">h8xhh", n, 1, 2)) + identity
    for kind, size in ((b"B_E_table_used", 60), (b"B_weights_used", 204)):
        config += packed(104, (4, "20s", kind), (64, ">I", size))
        config += packed(size + 4, (0, ">i", 2))
    for k, label in enumerate(names(data, "A")):
        config += packed(96, (0, ">16shH4xff", label.encode(), k + 1, 1, 1, 1))
        config += packed(48) + identity + packed(40)
    (folder / "config").write_bytes(config)
    samples = (1e-15 * data.T).astype(">f8").tobytes()
    header = packed(96, (8, ">h2xi12xf16xih", 4, n_trials, 1 / SFREQ, 1, n))
    header += packed(56, (0, ">i", data.shape[1] // n_trials)) * n_trials
    for k, label in enumerate(names(data, "A")):
        header += packed(104, (0, ">16sh2xf", label.encode(), k + 1, 1), (64, ">i", k))
    header += packed(360) + struct.pack(">q", len(samples))
    (folder / name).write_bytes(samples + header)
    return folder / name


def ctf(folder, trials, n_before=0, nave=0):
    """Write EEG channels, which need no coils."""
    path = folder / "a.ds"
    path.mkdir()
    n_trials, n, length = trials.shape
    resources = packed(
        1846,
        (0, "8s", b"MEG42RS"),
        (776, ">h255s255s", nave, b"10:00:00", b"02/01/2020"),
        (1288, ">ih2xd8xh2xi", length, n, SFREQ, n_trials, n_before),
    )
    resources += b"".join(name.encode().ljust(32, b"\0") for name in names(trials[0]))
    resources += packed(1328, (0, ">h6xddd", 9, 1, 1e8, 1)) * n
    # MNE cannot pick the channels of a CTF recording that has no compensation table.
    resources += packed(1994, (0, ">h32s4s4xh31s", 1, b"E1", b"G1BR", 1, b"E2"))
    (path / "a.res4").write_bytes(resources)
    samples = np.round(100 * trials).astype(">i4").tobytes()
    (path / "a.meg4").write_bytes(b"MEG41CP\0" + samples)
    coils = {"nasion": (8, 0, 0), "left ear": (0, 8, 0), "right ear": (0, -8, 0)}
    (path / "a.hc").write_text(
        "".join(
            f"{kind} {coil} coil position relative to {frame} (cm):\n"
            + "".join(f"\t{axis} = {x}\n" for axis, x in zip("xyz", place, strict=True))
            for kind, frame in (
                ("standard", "dewar"),
                ("measured", "dewar"),
                ("measured", "head"),
            )
            for coil, place in coils.items()
        )
    )
    return path
