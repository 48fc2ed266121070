import kubernetes_validate
import yaml

from schemas.trackers import PROTOCOLS
from tests.deploy.deployments import DEPLOY

PORTS = [(p.port, "udp" if transport == "udp" else "tcp") for p in PROTOCOLS.values() for transport in p.transports]


def test_compose_and_kubernetes_can_open_the_port_of_every_protocol():
    receiver = yaml.safe_load((DEPLOY / "compose.trackers.yaml").read_text())["services"]["receive-1"]
    assert receiver["ports"] == [f"${{DEVICE_ADDRESS:-127.0.0.1}}:{port}:{port}/{kind}" for port, kind in PORTS]
    service = yaml.safe_load((DEPLOY / "kubernetes/trackers.yaml").read_text())
    assert kubernetes_validate.validate(service, "1.30", strict=True) == "1.30"
    assert [(port["port"], port["protocol"].lower()) for port in service["spec"]["ports"]] == PORTS
