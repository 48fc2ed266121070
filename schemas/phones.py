"""The secret in a phone's URL. Like a unit's key it comes from the master key, and changes with the epoch."""

from schemas.keys import MasterKey


def phone_token(master: MasterKey, hardware_id: bytes, epoch: int) -> str:
    """32 hexadecimal digits: short enough to type."""
    return master.signing_key(f"phone {hardware_id.hex()} {epoch}")[:16].hex()
