"""Signs one transfer, sends it and waits for its end. It needs `pip install cryptography`.

Usage: send.py GATEWAY_URL KEY_FILE RECIPIENT AMOUNT
"""

import hashlib
import json
import struct
import sys
import time
import urllib.request
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

gateway, key_file, recipient, amount = sys.argv[1:]


def call(path: str, body: dict[str, Any] | None = None) -> Any:
    data = json.dumps(body).encode() if body else None
    with urllib.request.urlopen(gateway + path, data, timeout=10) as answer:
        return json.load(answer)


key = Ed25519PrivateKey.from_private_bytes(bytes.fromhex(Path(key_file).read_text()))
sender = key.public_key().public_bytes_raw().hex()
chain_id = call("/v1/network")["chain_id"]
nonce = call(f"/v1/accounts/{sender}")["nonce"]

digest_mode, no_flags = 2, 0
numbers = struct.pack("<QQBB", int(amount), int(nonce), digest_mode, no_flags)
signed = b"proxima/transfer/v1" + bytes.fromhex(chain_id + sender + recipient) + numbers
signature = key.sign(hashlib.sha256(signed).digest()).hex()

transfer = {"from": sender, "to": recipient, "amount": amount, "nonce": nonce, "mode": "digest"}
transfer_id = call("/v1/transfers", transfer | {"signature": signature})["id"]

for _ in range(600):
    status = call(f"/v1/transfers/{transfer_id}")["status"]
    if status not in ("pending", "in_flight"):
        break
    time.sleep(0.1)
print(status, transfer_id)
sys.exit(status != "settled")
