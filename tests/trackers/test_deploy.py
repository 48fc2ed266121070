import kubernetes_validate
import yaml

from schemas.trackers import PROTOCOLS
from tests.deploy.deployments import DEPLOY

PORTS = [(p.port, "udp" if transport == "udp" else "tcp") for p in PROTOCOLS.values() for transport in p.transports]


def test_compose_and_kubernetes_open_the_same_ports_and_a_protocol_listens_on_each():
    receiver = yaml.safe_load((DEPLOY / "compose.trackers.yaml").read_text())["services"]["receive-1"]
    service = yaml.safe_load((DEPLOY / "kubernetes/trackers.yaml").read_text())
    assert kubernetes_validate.validate(service, "1.30", strict=True) == "1.30"
    opened = [(port["port"], port["protocol"].lower()) for port in service["spec"]["ports"]]
    assert receiver["ports"] == [f"${{DEVICE_ADDRESS:-127.0.0.1}}:{port}:{port}/{kind}" for port, kind in opened]
    assert (5027, "tcp") in opened and set(opened) <= set(PORTS)
