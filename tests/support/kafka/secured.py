"""A local cluster with a listener for each way that clients authenticate."""

import secrets
from collections.abc import Mapping

from tests.support.kafka.certificates import Certificates, make_certificates
from tests.support.kafka.cluster import LocalKafka

SCRAM_MECHANISMS = ("SCRAM-SHA-256", "SCRAM-SHA-512")
MECHANISMS = ("PLAIN", *SCRAM_MECHANISMS)
_MODULES = "org.apache.kafka.common.security"


class SecuredKafka(LocalKafka):
    """`address(listener)` reaches each of `protocols`; `bootstrap` stays plaintext, for set-up and checks.

    Once entered it has `certificates`, and a `username` and `password` that all of `MECHANISMS` accept.
    """

    protocols: Mapping[str, str] = {
        "PLAINTEXT": "PLAINTEXT",
        "TLS": "SSL",
        "MTLS": "SSL",
        "SASL_PLAINTEXT": "SASL_PLAINTEXT",
        "SASL_SSL": "SASL_SSL",
    }
    username = "tcpa"
    password: str
    certificates: Certificates

    def client_config(self, listener: str, mechanism: str = "PLAIN") -> dict[str, str]:
        """The confluent-kafka settings that get a client in through `listener`."""
        protocol = self.protocols[listener]
        config = {"bootstrap.servers": self.address(listener), "security.protocol": protocol}
        if protocol.endswith("SSL"):
            config["ssl.ca.location"] = str(self.certificates.ca)
        if listener == "MTLS":
            config["ssl.certificate.location"] = str(self.certificates.client_cert)
            config["ssl.key.location"] = str(self.certificates.client_key)
        if protocol.startswith("SASL"):
            config["sasl.mechanism"] = mechanism
            config["sasl.username"] = self.username
            config["sasl.password"] = self.password
        return config

    def _prepare(self) -> tuple[dict[str, object], list[str]]:
        self.certificates = make_certificates(self.folder)
        self.password = secrets.token_hex(12)
        properties: dict[str, object] = {
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self.certificates.broker_keystore,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.certificates.ca,
            "listener.name.mtls.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": ",".join(MECHANISMS),
        }
        logins = dict.fromkeys(SCRAM_MECHANISMS, f"{_MODULES}.scram.ScramLoginModule required;")
        logins["PLAIN"] = (
            f'{_MODULES}.plain.PlainLoginModule required user_{self.username}="{self.password}";'
        )
        for listener in ("sasl_plaintext", "sasl_ssl"):
            for mechanism, login in logins.items():
                properties[f"listener.name.{listener}.{mechanism.lower()}.sasl.jaas.config"] = login
        user = f"[name={self.username},password={self.password}]"
        return properties, [f"--add-scram={mechanism}={user}" for mechanism in SCRAM_MECHANISMS]
