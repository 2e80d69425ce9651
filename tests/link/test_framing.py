from cobs import cobs
from hypothesis import example, given
from hypothesis import strategies as st

from hwbeam.devices.link.framing import FrameReader, cobs_decode, cobs_encode, encode_frame

runs = st.lists(st.sampled_from([0, 1, 253, 254, 255, 508]), max_size=4).map(
    lambda sizes: b"\0".join(b"x" * size for size in sizes)
)


@given(st.binary(max_size=600) | runs)
@example(b"x" * 254)
def test_cobs_agrees_with_another_library(data):
    assert cobs_encode(data) == cobs.encode(data)
    assert cobs_decode(cobs.encode(data)) == data


@given(
    st.lists(st.tuples(st.binary(max_size=40), st.binary(min_size=1, max_size=300)), max_size=5),
    st.integers(1, 50),
)
def test_frames_are_found_between_noise_however_the_reads_fall(items, size):
    stream, reader = b"".join(noise + encode_frame(body) for noise, body in items), FrameReader()
    found = [
        body for start in range(0, len(stream), size) for body in reader.feed(stream[start : start + size])
    ]
    assert found == [body for _, body in items]


@given(st.binary(min_size=1, max_size=60), st.integers(0, 999), st.integers(1, 255))
def test_a_damaged_frame_is_dropped_and_the_next_one_read(body, place, flip):
    frame = bytearray(encode_frame(body))
    frame[1 + place % (len(frame) - 2)] ^= flip
    assert FrameReader().feed(bytes(frame) + encode_frame(b"next")) == [b"next"]
