import pytest
from cryptography.hazmat.primitives.ciphers import aead
from hypothesis import given
from hypothesis import strategies as st

from firmware_ref.chacha import ChaCha20Poly1305, InvalidTag, keystream, poly1305

SUNSCREEN = (
    b"Ladies and Gentlemen of the class of '99: If I could offer you only one tip for the future, "
    b"sunscreen would be it."
)


def test_rfc_8439_block_function():
    assert keystream(bytes(range(32)), bytes.fromhex("000000090000004a00000000"), 1, 1).hex() == (
        "10f1e7e4d13b5915500fdd1fa32071c4c7d1f4c733c068030422aa9ac3d46c4e"
        "d2826446079faa0914c2d705d98b02a2b5129cd1de164eb9cbd083e8a2503c4e"
    )


@pytest.mark.parametrize(
    ("key", "message", "tag"),
    [
        (
            "85d6be7857556d337f4452fe42d506a80103808afb0db2fd4abff6af4149f51b",
            b"Cryptographic Forum Research Group",
            "a8061dc1305136c6c22b8baf0c0127a9",
        ),
        # The appendix's cases of carries.
        ("02" + "00" * 31, b"\xff" * 16, "03" + "00" * 15),
        ("02" + "00" * 15 + "ff" * 16, b"\x02" + bytes(15), "03" + "00" * 15),
        ("02" + "00" * 31, b"\xfd" + b"\xff" * 15, "fa" + "ff" * 15),
    ],
)
def test_rfc_8439_poly1305(key, message, tag):
    assert poly1305(bytes.fromhex(key), message).hex() == tag


def test_rfc_8439_aead():
    cipher, nonce = ChaCha20Poly1305(bytes(range(0x80, 0xA0))), bytes.fromhex("070000004041424344454647")
    associated = bytes.fromhex("50515253c0c1c2c3c4c5c6c7")
    sealed = cipher.encrypt(nonce, SUNSCREEN, associated)
    assert sealed[:32].hex() == "d31a8d34648e60db7b86afbc53ef7ec2a4aded51296e08fea9e2b5a736ee62d6"
    assert sealed[-16:].hex() == "1ae10b594f09e26a7e902ecbd0600691"
    assert cipher.decrypt(nonce, sealed, associated) == SUNSCREEN


@given(st.binary(min_size=44, max_size=44), st.integers(0, 1300), st.randoms(), st.binary(max_size=40))
def test_it_agrees_with_openssl_and_refuses_any_changed_bit(secret, size, random, associated):
    key, nonce, data = secret[:32], secret[32:], random.randbytes(size)
    theirs = aead.ChaCha20Poly1305(key).encrypt(nonce, data, associated)
    assert ChaCha20Poly1305(key).encrypt(nonce, data, associated) == theirs
    assert ChaCha20Poly1305(key).decrypt(nonce, theirs, associated) == data
    changed = (int.from_bytes(theirs) ^ 1 << random.randrange(8 * len(theirs))).to_bytes(len(theirs))
    for wrong in (changed, theirs[:15]):
        with pytest.raises(InvalidTag):
            ChaCha20Poly1305(key).decrypt(nonce, wrong, associated)
