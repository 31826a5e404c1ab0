"""Ask `bci veto` about an action that your own program has just shown."""

import sys

import zmq

veto = zmq.Context().socket(zmq.REQ)
veto.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5758")

print("The robot turns left.")  # show the action first, then ask at once
veto.send_json({"action": "turn left", "confidence": 0.8})
reply = veto.recv_json()
print(reply["verdict"], reply["p_error"])
