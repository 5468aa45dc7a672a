"""Writers of the formats that no library here writes, each from the format's own description."""

import io
import struct
import tarfile
from pathlib import Path


def wav(samples, width, *, channels=2, kind=1, before=b"", after=b"", rf64=False, length=None):
    """`samples` are bytes; `before` and `after` are whole chunks around them."""
    form = struct.pack(
        "<2H2I2H", 0xFFFE, channels, 48_000, 48_000 * width * channels, width * channels, 8 * width
    )
    form += struct.pack("<2H2I", 22, 8 * width, 0, kind) + bytes.fromhex("00001000800000aa00389b71")
    sizes = chunk(b"ds64", struct.pack("<3QI", 0, len(samples), 0, 0)) * rf64
    stated = 0xFFFFFFFF if rf64 else len(samples) if length is None else length
    body = (
        sizes
        + chunk(b"fmt ", form)
        + before
        + b"data"
        + struct.pack("<I", stated)
        + samples
        + after
    )
    return (b"RF64" if rf64 else b"RIFF") + struct.pack("<I", len(body) + 4) + b"WAVE" + body


def chunk(name, content):
    return name + struct.pack("<I", len(content)) + content + bytes(len(content) % 2)


def blue(samples, form, order="<", subsize=None):
    header, name = bytearray(512), b"EEEI" if order == "<" else b"IEEE"
    keyword = struct.pack(f"{order}ihbcd", 24, 16, 7, b"D", 9.4e9) + b"RF_FREQ\0"
    blocks = 1 + -(-len(samples) // 512)
    struct.pack_into(
        f"{order}4s4s4s5i2di2s",
        header,
        0,
        b"BLUE",
        name,
        name,
        0,
        0,
        0,
        blocks,
        24,
        512,
        len(samples),
        2000 if subsize else 1000,
        form,
    )
    struct.pack_into(f"{order}2d2i2di", header, 256, 0, 1e-6, 1, subsize or 0, 0, 1e-3, 1)
    return (bytes(header) + samples).ljust(512 * blocks, b"\0") + keyword


def _dictionary(entries):
    return (
        b"".join(
            b"\x09\x07\x02" + struct.pack(">H", len(name)) + name.encode() + value
            for name, value in entries.items()
        )
        + b"\x06"
    )


def gnu_radio(*runs, carriers=None):
    """Each run is its first sample's number, or None for time 0, and complex64 values."""
    content = b""
    for (first, values), carrier in zip(runs, carriers or [2.4e9] * len(runs), strict=True):
        extra = _dictionary({"rx_freq": struct.pack(">Bd", 4, carrier)})
        whole, part = (0, 0) if first is None else (1_700_000_000, 0.5 + first / 1e6)
        entries = {
            "strt": struct.pack(">BQ", 11, 149 + len(extra)),
            "bytes": struct.pack(">BQ", 11, values.nbytes),
            "cplx": b"\0",
            "type": struct.pack(">Bi", 3, 5),
            "size": struct.pack(">Bi", 3, 8),
            "rx_time": struct.pack(">BIBQBd", 12, 2, 11, whole, 4, part),
            "rx_rate": struct.pack(">Bd", 4, 1e6),
            "version": struct.pack(">Bi", 3, 0),
        }
        content += _dictionary(entries) + extra + values.tobytes()
    return content


def tar(path, members):
    with tarfile.open(path, "w") as archive:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return Path(path)


def without_ustar(path):
    """As a V7 tar, which has nothing in a header after its first 257 bytes."""
    content = bytearray(Path(path).read_bytes())
    with tarfile.open(path) as archive:
        for start in (member.offset_data - 512 for member in archive):
            content[start + 257 : start + 512] = bytes(255)
            content[start + 148 : start + 156] = b" " * 8
            content[start + 148 : start + 155] = b"%06o\0" % sum(content[start : start + 512])
    Path(path).write_bytes(content)


def wv(samples, tags=b""):
    head = b"{TYPE: SMU-WV,0}{COMMENT: a test}{CLOCK: 1e6}" + tags + b"{EMPTYTAG-4:#}}}}"
    return head + b"{WAVEFORM-%d:#" % (len(samples) + 1) + samples + b"}"


def iq_tar(path, samples, count, form, kind, channels=1, scale=1):
    text = f"""<?xml version="1.0"?><RS_IQ_TAR_FileFormat fileFormatVersion="1">
    <Samples>{count}</Samples><Clock unit="Hz">3.2e7</Clock><Format>{form}</Format>
    <DataType>{kind}</DataType><ScalingFactor unit="V">{scale}</ScalingFactor>
    <NumberOfChannels>{channels}</NumberOfChannels><DataFilename>a.bin</DataFilename>
    <UserData><RohdeSchwarz><SpectrumAnalyzer><CenterFrequency unit="Hz">1e9</CenterFrequency>
    </SpectrumAnalyzer></RohdeSchwarz></UserData></RS_IQ_TAR_FileFormat>"""
    return tar(path, {"a.xml": text.encode(), "a.bin": samples})


def matlab_string(name):
    """A v7 element of class 17, as MATLAB saves a string, a datetime or a table."""

    def element(kind, content):
        return struct.pack("<2I", kind, len(content)) + content + bytes(-len(content) % 8)

    inner = (
        element(6, struct.pack("<2I", 13, 0))
        + element(5, struct.pack("<2i", 6, 1))
        + element(1, b"")
    )
    inner += element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    names = b"".join(element(1, text) for text in (name, b"MCOS", b"string"))
    return element(14, element(6, struct.pack("<2I", 17, 0)) + names + element(14, inner))
