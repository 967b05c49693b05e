"""What follows a solve: labelled results, the certificate, inference, displays and saved fits."""

from pylqs.results.certificate import Certificate, NotCertifiedWarning
from pylqs.results.fit import LQSResults, conclude, load

__all__ = ["Certificate", "LQSResults", "NotCertifiedWarning", "conclude", "load"]
