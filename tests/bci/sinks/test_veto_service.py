import json
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pylsl
import pytest
import runs
import zmq
import zmq.auth
from handmade import Puppet, errp_decoder

import bci
from bci.io.addresses import BusSettings
from bci.io.zeromq import ANY_LOCAL_PORT, Listener
from bci.verification.recorded_steps import Playback

CLIENT = Path(__file__).parents[3] / "examples" / "veto_client.py"


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """That of a running service, whose recording is verified at the end."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    stop, out = [], tmp_path_factory.mktemp("service") / "run.xdf"
    source = Puppet(fast=False, spoil=lambda chunk, _: None if stop else chunk)
    settings = {"bus.service": address, "budget_ms": 2000, "stall_s": 5}
    with ThreadPoolExecutor() as pool:
        job = pool.submit(bci.serve, source, errp=errp_decoder(), out=out, settings=settings)
        runs.wait_for(lambda: job.done() or (out.exists() and out.stat().st_size > 30_000))
        try:
            yield address
        finally:
            stop.append(True)
        assert bci.verify(out).verdicts == job.result().proposed
        assert not job.result().proposed or 0 < job.result().estimated_accuracy < 1
        assert Playback(out).setup.settings.veto.mode == "auto"


def ask(address, body):
    with zmq.Context() as context, context.socket(zmq.REQ) as client:
        client.linger = 0
        client.connect(address)
        client.send(body if isinstance(body, bytes) else json.dumps(body).encode())
        assert client.poll(20_000)
        return client.recv_json()


def test_the_documented_client_gets_a_verdict(address):
    result = subprocess.run(
        [sys.executable, CLIENT, address], capture_output=True, text=True, timeout=60
    )
    verdict, p_error = result.stdout.split()[-2:]
    assert verdict == "commit"
    assert float(p_error) < 0.05


def test_an_action_that_draws_an_errp_is_vetoed(address):
    reply = ask(address, {"action": "grip", "id": 7, "correct": False})
    assert (reply["id"], reply["action"], reply["verdict"]) == (7, "grip", "veto")
    assert reply["p_error"] > 0.9


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b"\xff",
        b"{",
        {"action": "a", "confidence": 2},
        {"action": "a", "time": 1e12},
        {"acton": "a"},
    ],
)
def test_a_bad_request_is_refused_and_commits_nothing(address, body):
    reply = ask(address, body)
    assert reply["verdict"] == "veto"
    assert "refused" in reply["error"]


def test_it_answers_over_lsl_too(address):
    actions = pylsl.StreamOutlet(pylsl.StreamInfo("bci-actions", "Markers", 1, 0, "string", ""))
    verdicts = pylsl.StreamInlet(pylsl.resolve_byprop("name", "bci-verdicts", timeout=20)[0])
    verdicts.open_stream(20)
    assert actions.wait_for_consumers(20)
    actions.push_sample(["jump"])
    reply = json.loads(verdicts.pull_sample(20)[0][0])
    assert (reply["action"], reply["verdict"]) == ("jump", "commit")


def test_an_address_beyond_this_machine_is_refused_without_keys():
    with pytest.raises(bci.BciError, match="CURVE"):
        Listener(zmq.PUB, "tcp://*:5757", ANY_LOCAL_PORT, BusSettings())


def test_with_keys_only_a_listed_client_gets_in(tmp_path):
    (tmp_path / "clients").mkdir()
    server = zmq.auth.create_certificates(tmp_path, "server")[1]
    friend = zmq.auth.create_certificates(tmp_path / "clients", "friend")[1]
    stranger = zmq.auth.create_certificates(tmp_path, "stranger")[1]
    keys = BusSettings(secret_key=str(server), clients=str(tmp_path / "clients"))
    listener = Listener(zmq.PULL, ANY_LOCAL_PORT, ANY_LOCAL_PORT, keys)
    with zmq.Context() as context:
        for certificate, gets_in in ((stranger, False), (friend, True)):
            with context.socket(zmq.PUSH) as client:
                client.linger = 0
                client.curve_publickey, client.curve_secretkey = zmq.auth.load_certificate(
                    certificate
                )
                client.curve_serverkey = zmq.auth.load_certificate(server)[0]
                client.connect(listener.address)
                client.send(b"hello")
                assert bool(listener.socket.poll(20_000 if gets_in else 500)) == gets_in
    listener.close()
